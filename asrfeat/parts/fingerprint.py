"""Hashes for cache keys, which are equal for equal values, files and code, and otherwise differ."""

import dataclasses
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import torch
import xxhash
from torch import Tensor, nn

from asrfeat.parts.files import NoFingerprint, code_of, file_fingerprint, library_version
from asrfeat.parts.mapped import release
from asrfeat.parts.saved import PLAIN, Saved

PACKAGE = Path(__file__).parents[1]
BYTES_AT_ONCE = 1 << 26  # of a tensor, which may be mapped from a file
_LIBRARIES = ("numba", "numpy", "scipy", "soundfile", "torchaudio", "transformers", "triton")


def fingerprint(*values: Any, files: Mapping[Path, str] | None = None) -> str:
    """A hash of saved parts, modules, tensors, arrays, dataclasses, containers and plain values, or of a Path's file.

    Any other object can give the values that it stands for from a method `contents`. `files` has the fingerprints of
    files that another rank has read.
    """
    digest = xxhash.xxh3_128()

    def add(value: Any) -> None:
        if type(value) in PLAIN:  # tested first, as a `Context` holds thousands and the other tests are slow
            digest.update(f"{value!a},".encode())
        elif type(value) is tuple:
            digest.update(f"[{len(value)}".encode())
            for item in value:
                add(item)
        elif isinstance(value, Tensor):
            digest.update(f"{value.dtype}{tuple(value.shape)}".encode())
            flat = value.detach().cpu().contiguous().as_strided((value.numel(),), (1,))
            contents = flat.view(torch.uint8).numpy().data
            for start in range(0, len(contents), BYTES_AT_ONCE):
                if start:
                    release()
                digest.update(contents[start : start + BYTES_AT_ONCE])
        elif isinstance(value, np.ndarray):
            add(torch.from_numpy(np.ascontiguousarray(value)))
        elif isinstance(value, Path):
            digest.update(((files or {}).get(value) or file_fingerprint(value)).encode())
        elif callable(getattr(type(value), "contents", None)) and not isinstance(value, Saved | nn.Module):
            add(value.contents())
        elif isinstance(value, Saved):
            add((_source(type(value)), value.arguments(), value.outside(), value.other_state()))
        elif isinstance(value, list | tuple | nn.ModuleList | nn.ParameterList):
            add(tuple(value))
        elif isinstance(value, Mapping | nn.ModuleDict):
            add(list(value.items()))
        elif isinstance(value, nn.Module):
            add((_source(type(value)), repr(value), value.state_dict()))
        elif dataclasses.is_dataclass(value):
            add([(field.name, getattr(value, field.name)) for field in dataclasses.fields(value)])
        elif isinstance(value, torch.device):
            add(value.type)
        elif isinstance(value, str | int | float | np.generic):
            digest.update(f"{value!a},".encode())
        else:
            raise NoFingerprint(f"a {type(value).__name__} has no fingerprint")

    add(values)
    return digest.hexdigest()


def _source(kind: type) -> str:
    """A class's name and its code, so that editing a user's own front end or emission is a change too."""
    is_library = kind.__module__.partition(".")[0] in ("asrfeat", "torch")  # `code_version` covers them
    return f"{kind.__module__}.{kind.__qualname__}" if is_library else kind.__qualname__ + code_of(kind)


@cache
def code_version() -> str:
    """A fingerprint of the package's source and tables, and of the versions of the libraries that it computes with."""
    files = sorted([*PACKAGE.rglob("*.py"), *PACKAGE.glob("language/*.txt")])
    return fingerprint(files, str(torch.__version__), list(map(library_version, _LIBRARIES)))
