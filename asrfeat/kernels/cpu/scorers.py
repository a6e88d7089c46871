"""Block scorers: how a search on the CPU scores only the pdfs that it needs, for any kind of emission.

A scorer is a function decorated with `@block_scorer`:

    def score(floats, ints, block, scratch, fresh, pdf, out): ...

`floats` and `ints` point to the emission's parameters, laid out as it likes. `block` holds 16 frames, transposed:
`load(block, d * LANES)` is dimension `d` of them all, and frames past the end of an utterance are zeros or old values.
The scorer writes the 16 log-likelihoods of `pdf` to `out`. `scratch` belongs to the calling thread and keeps its
contents. `fresh` is 1 on the first call for each block, which is when to do work that all pdfs share.

The search calls a scorer by its address, so that both are compiled once and cached, whatever the pairing.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import torch
from jaxtyping import Float
from llvmlite import ir
from numba import cfunc, njit, types
from numba.extending import intrinsic
from torch import Tensor

from asrfeat.kernels.cpu.simd import LANES
from asrfeat.kernels.cpu.threads import kernel, parallel_map
from asrfeat.kernels.values import BlockScorer
from asrfeat.runtime.jit import kept

Pointer = Any  # indexed like an array, with no bounds
_FLOATS = types.CPointer(types.float32)
_SIGNATURE = types.void(_FLOATS, types.CPointer(types.int64), _FLOATS, _FLOATS, types.int64, types.int64, _FLOATS)
FRAMES_A_TASK = 1024
TILE = 256  # pdfs whose scores on a block fit in the nearest cache


def block_scorer(function: Callable[..., None]) -> Callable[[], int]:
    """Turn a scorer into a function that compiles it on first use and returns its address."""
    compiled = cache(lambda: kept(cfunc, _SIGNATURE, error_model="numpy")(function))
    return lambda: compiled().address


@intrinsic
def call_scorer(
    _: Any, address: Any, floats: Any, ints: Any, block: Any, scratch: Any, fresh: Any, pdf: Any, out: Any, at: Any
) -> Any:
    """Call a scorer with arrays for its pointers. It writes to `out[at : at + LANES]`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        _, *arguments, offset = (
            context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value
            for kind, value in zip(signature.args, values, strict=True)
        )
        arguments[-1] = builder.gep(arguments[-1], [offset])
        function = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        builder.call(builder.inttoptr(values[0], function.as_pointer()), arguments)
        return context.get_dummy_value()

    number = types.int64
    return types.void(number, floats, ints, block, scratch, number, number, out, number), generate


@njit(error_model="numpy")
def aligned(size: int) -> Float[np.ndarray, " size"]:
    """Float32 zeros that start on a cache line, so that no vector straddles two."""
    memory = np.zeros(size + LANES, np.float32)
    skip = -(np.int64(memory.ctypes.data) // 4) % LANES
    return memory[skip : skip + size]


@njit(error_model="numpy")
def transpose(features: Float[np.ndarray, "frames dim"], start: int, block: Float[np.ndarray, " dim*lanes"]) -> None:
    """Copy up to 16 frames from row `start` on into a block, one to a lane."""
    for lane in range(min(LANES, len(features) - start)):
        row = features[start + lane]
        for d in range(len(row)):
            block[d * LANES + lane] = row[d]


@kernel
def _score_all(
    features: np.ndarray, address: int, floats: np.ndarray, ints: np.ndarray, scratch_size: int, table: np.ndarray
) -> None:
    pdfs = table.shape[1]
    block = aligned(features.shape[1] * LANES)
    scratch = aligned(scratch_size)
    out = aligned(pdfs * LANES)
    for start in range(0, len(features), LANES):
        transpose(features, start, block)
        for pdf in range(pdfs):
            call_scorer(address, floats, ints, block, scratch, pdf == 0, pdf, out, pdf * LANES)
        for first in range(0, pdfs, TILE):
            tile = out[first * LANES :]
            for lane in range(min(LANES, len(features) - start)):
                row = table[start + lane, first : first + TILE]
                for pdf in range(len(row)):
                    row[pdf] = tile[pdf * LANES + lane]


def score_into(
    scorer: BlockScorer, features: Float[np.ndarray, "frames dim"], table: Float[np.ndarray, "frames pdfs"]
) -> None:
    """Every pdf on every frame, on the calling thread."""
    _score_all(features, scorer.address, scorer.floats, scorer.ints, scorer.scratch, table)


def score_all(scorer: BlockScorer, features: Float[Tensor, "frames dim"]) -> Float[Tensor, "frames pdfs"]:
    """Every pdf on every frame."""
    x = as_array(features)
    table = np.empty((len(features), scorer.pdfs), np.float32)

    def work(task: int) -> None:
        rows = slice(task * FRAMES_A_TASK, (task + 1) * FRAMES_A_TASK)
        score_into(scorer, x[rows], table[rows])

    parallel_map(work, [1] * -(-len(x) // FRAMES_A_TASK))
    return torch.from_numpy(table)


def as_array(tensor: Tensor, dtype: torch.dtype = torch.float32) -> np.ndarray:
    """A contiguous array on the host. With one dtype and layout for each argument, a kernel is compiled only once."""
    return tensor.detach().to("cpu", dtype).contiguous().numpy()
