"""HMM speech recognition research on batched PyTorch and Numba kernels.

results = asrfeat.run(experiment="baseline", corpus="an4", out="out")
print(asrfeat.load("out/mono/model").transcribe("a.wav").text)
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from asrfeat.errors import InputError

__all__ = ["CtcDecoder", "InputError", "MmiGraphs", "load", "run"]

if TYPE_CHECKING:
    from asrfeat.api.ctc_decoder import CtcDecoder
    from asrfeat.api.experiment import run
    from asrfeat.api.graphs import MmiGraphs
    from asrfeat.api.recogniser import load
else:
    _LAZY = {  # they import torch, which is slow
        "run": "asrfeat.api.experiment",
        "load": "asrfeat.api.recogniser",
        "CtcDecoder": "asrfeat.api.ctc_decoder",
        "MmiGraphs": "asrfeat.api.graphs",
    }

    def __getattr__(name: str) -> Any:
        if name not in _LAZY:
            raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
        return getattr(import_module(_LAZY[name]), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *_LAZY})
