"""Saved systems: a folder with system.json, which describes the parts, and tensors.safetensors."""

import json
import os
from pathlib import Path
from typing import Any

import safetensors.torch
import torch
from safetensors import SafetensorError

from asrfeat.errors import InputError
from asrfeat.formats.atomic import atomic_file
from asrfeat.formats.outputs import writing_into
from asrfeat.parts.packing import pack, unpack
from asrfeat.parts.saved import Saved
from asrfeat.runs.kinds import find_kind

FORMAT = 2
DESCRIPTION, TENSORS = "system.json", "tensors.safetensors"
PACKAGED = Path(__file__).parents[1] / "alignment" / "models"


def located(model: str | os.PathLike[str], part: str = "aligner") -> Path:
    """The folder of a saved system. The name of a packaged model stands for one of its parts, unless it is a system."""
    folder = Path(model).expanduser()
    packaged = PACKAGED / folder.name / part
    return packaged if len(folder.parts) == 1 and packaged.is_dir() and not (folder / DESCRIPTION).exists() else folder


def save(part: Saved, folder: Path | str, force: bool = False) -> None:
    """Write a system, a front end or any other part. Other files in the folder stay."""
    folder = Path(folder)
    if not force and any(folder.glob("[!.]*")) and not (folder / DESCRIPTION).exists():
        raise InputError(f"{folder}: holds files that are not a saved system, so it will not be replaced")
    description, tensors = pack(part)
    with writing_into(folder, "save", force=force, whole=True) as outputs:
        with atomic_file(outputs.path(DESCRIPTION)) as file:
            file.write(json.dumps({"format": FORMAT, "system": description}, ensure_ascii=False))
        with atomic_file(outputs.path(TENSORS), "wb") as file:
            file.write(safetensors.torch.save(tensors))


def load(folder: Path | str, device: torch.device | str = "cpu") -> Any:
    """Read what `save` wrote. Nothing is unpickled, and only registered kinds are built."""
    folder = Path(folder)
    if not (folder / DESCRIPTION).is_file():
        raise InputError(f"{folder}: not a saved system, as it has no {DESCRIPTION}; a run puts them in <system>/model")

    file = folder / TENSORS
    try:
        tensors = safetensors.torch.load(file.read_bytes())
        file = folder / DESCRIPTION
        description = json.loads(file.read_bytes())
        if description["format"] == 1:
            from asrfeat.runs.migrations import from_format_1  # it imports the networks

            description["system"] = from_format_1(description["system"], tensors, device)
        elif description["format"] != FORMAT:
            raise InputError(f"has format {description['format']}, and this release reads up to {FORMAT}")
        return unpack(description["system"], tensors, device, find_kind)
    except InputError as error:
        raise InputError(f"{file}: {error}") from error
    except (OSError, ValueError, TypeError, LookupError, AttributeError, RuntimeError, SafetensorError) as error:
        raise InputError(f"{file}: is damaged or unreadable ({type(error).__name__}: {error})") from error
