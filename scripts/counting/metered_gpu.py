"""A pretend GPU that is quick enough for a real corpus, and keeps account of what it is asked.

Torch's operations run on the CPU, and Numba's kernels stand in for Triton's. The time inside both is the device's, and
the rest is the host's. The time that the pretence itself takes is left out.
"""

import time
from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module
from types import SimpleNamespace
from typing import Any, NamedTuple, Self
from unittest.mock import patch

import numpy as np
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from asrfeat.acoustic.batches import TABLE_CELLS
from asrfeat.acoustic.scorer import as_scores
from asrfeat.emissions.gmm import Gmm
from asrfeat.frontend.frames import Frames
from asrfeat.hmm.model import AcousticModel
from asrfeat.kernels import backend, mmi_sums
from asrfeat.kernels.cuda import layout, mmi, teams
from asrfeat.kernels.graph import Graph
from asrfeat.kernels.values import Scores
from asrfeat.search import tree_decoder
from counting.pretend_gpu import CUDA, MEMORY, PretendGpu, on_gpu, place, tensors_in
from counting.tally import NO_WORK

STOOD_IN = "gaussians", "paths", "shared_graph", "blends", "codebooks", "hmm2"  # the families that have Triton kernels
READ_BACK = "totals", "results", "peaks", "penalties"  # what the fused loss takes from its kernels


class Reading(NamedTuple):
    """A launch is a Triton kernel of the LF-MMI loss, a stand-in for other kernels, or an operation of torch's."""

    launches: float
    waits: float
    seconds: float
    device_seconds: float


class MeteredGpu(PretendGpu):
    """Torch must have one thread, so that a thread's time is all that an operation takes."""

    def __init__(self) -> None:
        super().__init__()
        self.launches = 0
        self.device_seconds = 0.0
        self.seconds_in_calls = 0.0  # on the device, and in the pretence around it
        self.is_in_call = False

    def reading(self) -> Reading:
        seconds = time.process_time() - self.seconds_in_calls + self.device_seconds
        return Reading(self.launches, self.waits, seconds, self.device_seconds)

    def __enter__(self) -> Self:
        super().__enter__()
        stand_ins = [
            patch.object(backend, "_triton", partial(self._family, backend._triton)),
            patch.object(AcousticModel, "scores", _on_demand_if_large(AcousticModel.scores)),
            patch.object(tree_decoder, "search_each", partial(_search_each, tree_decoder.search_each)),
            patch.object(mmi, "fused_sums", partial(self._fused_sums, mmi.fused_sums)),
            patch("asrfeat.frontend.spool._room", lambda device: MEMORY / 4 * (device.type == "cuda")),
            *(patch(f"asrfeat.kernels.cuda.{name}.launch", self._launch) for name in ("mmi", "paths", "shared_graph")),
            _Operations(self),
        ]
        for stand_in in stand_ins:
            self.patches.enter_context(stand_in)
        return self

    def __torch_function__(self, function: Any, types: Any, args: Sequence[Any] = (), kwargs: Any = None) -> Any:
        start = time.thread_time()
        named = [value for value in (*args, *(kwargs or {}).values()) if isinstance(value, torch.device)]
        self.is_in_call = CUDA in named or any(map(on_gpu, tensors_in(args, kwargs)))
        try:
            return super().__torch_function__(function, types, args, kwargs)
        finally:
            self.seconds_in_calls += (time.thread_time() - start) * self.is_in_call
            self.is_in_call = False

    def _on_device(self, function: Callable[..., Any], *arguments: Any) -> Any:
        start = time.thread_time()
        with torch._C.DisableTorchFunction(), torch._C._DisableTorchDispatch():
            result = place(function(*map(_real, arguments)), True)
        seconds = time.thread_time() - start
        self.device_seconds += seconds
        self.seconds_in_calls += seconds
        return result

    def _family(self, real: Callable[[str], Any], family: str) -> Any:
        if family not in STOOD_IN:
            return real(family)

        def call(function: Callable[..., Any], *arguments: Any) -> Any:
            self.launches += 1
            if isinstance(graph := arguments[0], Graph):  # what the host does for the beam kernels
                layout.made_once(teams.OutgoingArcs, graph.structure, CUDA)
            return self._on_device(function, *arguments)

        functions = vars(import_module(f"asrfeat.kernels.cpu.{family}"))
        return SimpleNamespace(**{name: partial(call, value) for name, value in functions.items() if callable(value)})

    def _launch(self, function: Any, _grid: Any, *arguments: Any, **_: Any) -> None:
        self.launches += 1
        with torch._C.DisableTorchFunction():
            for name, argument in zip(function.arg_names, arguments, strict=False):
                if name in READ_BACK:
                    argument.zero_()

    def _fused_sums(self, fused: Callable[..., Any], *arguments: Any) -> mmi_sums.MmiSums:
        """The host's code runs with no kernels, and the plain form then gives the numbers."""
        fused(*arguments)
        return self._on_device(mmi_sums._plain_sums, *arguments, False)


class _Operations(TorchDispatchMode):
    def __init__(self, gpu: MeteredGpu) -> None:
        super().__init__()
        self.gpu = gpu

    def __torch_dispatch__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        start = time.thread_time()
        result = function(*args, **kwargs or {})
        if self.gpu.is_in_call:
            self.gpu.device_seconds += time.thread_time() - start
            self.gpu.launches += not function.is_view and function.overloadpacket.__name__ not in NO_WORK
        return result


def _on_demand_if_large(scores: Callable[[AcousticModel, Frames], Scores]) -> Callable[..., Scores]:
    """A GPU's table of scores would take the CPU too long. It is given as NaN, and the stand-ins score on demand."""

    def table(model: AcousticModel, features: Frames) -> Scores:
        shape = len(features.values), model.emission.pdfs
        if type(model.emission) is not Gmm or features.values.device != CUDA or np.prod(shape) <= TABLE_CELLS // 16:
            return scores(model, features)
        with torch._C.DisableTorchFunction():
            values = place(torch.full((), torch.nan), True).expand(shape)
            values.untyped_storage().stands_for = partial(scores, model, features)  # type: ignore[attr-defined]
        return as_scores(features.with_values(values))

    return table


def _real(argument: Any) -> Any:
    stands_for = isinstance(argument, Scores) and getattr(argument.values.untyped_storage(), "stands_for", None)
    return stands_for() if stands_for else argument


def _search_each(search: Callable[..., Any], *arguments: Any) -> Any:
    with torch._C.DisableTorchFunction():
        return search(*map(_real, arguments))
