"""Saved systems: a folder with system.json, which describes the parts, and tensors.safetensors."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import safetensors.torch
import torch
from safetensors import SafetensorError
from torch import Tensor, nn

from asrfeat.errors import InputError
from asrfeat.formats.atomic import atomic_folder
from asrfeat.runs.kinds import find_kind
from asrfeat.saved import Saved

FORMAT = 1
DESCRIPTION, TENSORS = "system.json", "tensors.safetensors"


def save(part: Saved, folder: Path | str) -> None:
    """Write a system, a front end or any other part. The folder appears whole or not at all."""
    folder, tensors = Path(folder), dict[str, Tensor]()
    if folder.is_dir() and any(folder.iterdir()) and not (folder / DESCRIPTION).exists():
        raise InputError(f"{folder}: holds files that are not a saved system, so it will not be replaced")

    def encode(value: Any, path: str) -> Any:
        # Every JSON object has one key that says what it is, so that no word of a lexicon can pass for a marker.
        if isinstance(value, Saved):
            return {"part": [value.kind, {name: encode(v, f"{path}.{name}") for name, v in value.arguments().items()}]}
        if isinstance(value, Tensor):
            tensors[name := f"{len(tensors)}{path}"] = value.detach().cpu().clone(memory_format=torch.contiguous_format)
            return {"tensor": name}
        if isinstance(value, Mapping | nn.ModuleDict):
            if not all(isinstance(key, str) for key in value):
                raise TypeError(f"{path}: a saved dictionary needs text keys")
            return {"map": {key: encode(item, path) for key, item in value.items()}}
        if isinstance(value, list | tuple | nn.ModuleList | nn.ParameterList):
            return [encode(item, path) for item in value]
        return value

    text = json.dumps({"format": FORMAT, "system": encode(part, "")}, ensure_ascii=False)
    with atomic_folder(folder) as draft:
        (draft / DESCRIPTION).write_text(text, encoding="utf-8")
        (draft / TENSORS).write_bytes(safetensors.torch.save(tensors))


def load(folder: Path | str, device: torch.device | str = "cpu") -> Any:
    """Read what `save` wrote. Nothing is unpickled, and only registered kinds are built."""
    folder = Path(folder)
    if not (folder / DESCRIPTION).is_file():
        raise InputError(f"{folder}: not a saved system, as it has no {DESCRIPTION}; a run puts them in <system>/model")

    def decode(value: Any) -> Any:
        match value:
            case {"part": [kind, arguments]}:
                return find_kind(kind)(**{name: decode(item) for name, item in arguments.items()})
            case {"tensor": name}:
                return tensors[name].to(device)
            case {"map": items}:
                return {key: decode(item) for key, item in items.items()}
            case list():
                return [decode(item) for item in value]
        return value

    file = folder / TENSORS
    try:
        tensors = safetensors.torch.load(file.read_bytes())
        description = json.loads((file := folder / DESCRIPTION).read_bytes())
        if description["format"] != FORMAT:
            raise InputError(f"has format {description['format']}, and this release reads up to {FORMAT}")
        return decode(description["system"])
    except InputError as error:
        raise InputError(f"{file}: {error}") from error
    except (OSError, ValueError, TypeError, LookupError, AttributeError, RuntimeError, SafetensorError) as error:
        raise InputError(f"{file}: is damaged or unreadable ({type(error).__name__}: {error})") from error
