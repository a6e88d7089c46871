"""HMM speech recognition research on batched PyTorch and Numba kernels.

results = asrfeat.run(experiment="baseline", corpus="an4", out="out")
print(asrfeat.load("out/mono/model").transcribe("a.wav").text)
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from asrfeat import _moved
from asrfeat.errors import InputError

__all__ = ["InputError", "load", "run"]

_moved.install()

if TYPE_CHECKING:
    from asrfeat.api.experiment import run
    from asrfeat.api.recogniser import load
else:
    _LAZY = {"run": "asrfeat.api.experiment", "load": "asrfeat.api.recogniser"}  # they import torch, which is slow

    def __getattr__(name: str) -> Any:
        return getattr(import_module(_LAZY[name]), name) if name in _LAZY else _moved.forwarded(__name__, name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *_LAZY})
