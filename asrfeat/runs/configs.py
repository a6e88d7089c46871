"""Where the Hydra configs are, and what they offer."""

from pathlib import Path
from typing import Any

import yaml

_PACKAGE = Path(__file__).resolve().parents[1]
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"  # in the wheel, or in a clone


def groups() -> dict[str, dict[str, Path]]:
    """The file of each option of each group."""
    folders = sorted(folder for folder in CONF.iterdir() if folder.is_dir() and folder.name != "hydra")
    return {folder.name: {file.stem: file for file in sorted(folder.glob("*.yaml"))} for folder in folders}


def read_option(group: str, name: str) -> dict[str, Any]:
    """The settings in one option's file."""
    return yaml.safe_load((CONF / group / f"{name}.yaml").read_text(encoding="utf-8"))


def is_learnt(option: Path) -> bool:
    """Whether the file of a front end describes one that has to be trained."""
    return option.read_text(encoding="utf-8").startswith("# @package learnt")
