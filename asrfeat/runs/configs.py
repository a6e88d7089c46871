"""Where the Hydra configs are, and what they offer."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"  # in the wheel, or in a clone


def groups() -> dict[str, dict[str, Path]]:
    """The file of each option of each group."""
    folders = sorted(folder for folder in CONF.iterdir() if folder.is_dir() and folder.name != "hydra")
    return {folder.name: {file.stem: file for file in sorted(folder.glob("*.yaml"))} for folder in folders}
