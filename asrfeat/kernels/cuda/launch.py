"""Declaring and starting kernels."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
import triton
import triton.language as tl
from torch import Tensor

Block = tl.tensor  # inside a kernel: a scalar, a pointer, or a block of either
LOG_ZERO = tl.constexpr(float("-inf"))
WARPS = 8


def kernel(function: Callable[..., None]) -> Any:
    """`triton.jit`, compiled once for all sizes. Sizes are annotated `tl.int64`, so no product of them overflows."""
    sizes = [name for name, kind in function.__annotations__.items() if kind is tl.int64]
    return triton.jit(function, do_not_specialize=sizes)


def launch(
    function: Any, grid: tuple[int, ...], *arguments: Tensor | int, warps: int = WARPS, **constants: int
) -> None:
    """Start a kernel on a grid of programs.

    Its tensors must be contiguous and on one device. It takes no Python floats, which Triton would round to float32.
    """
    tensors = [argument for argument in arguments if isinstance(argument, Tensor)]
    assert all(tensor.is_contiguous() and tensor.device == tensors[0].device for tensor in tensors)
    if all(grid):
        # Triton uses the current GPU, wherever the data is. Its interpreter is NumPy, which would warn of log(0).
        with torch.cuda.device_of(tensors[0]), np.errstate(all="ignore"):
            # With one stage, no load is started in an earlier turn of its loop, ahead of a barrier.
            function[grid](*arguments, **constants, num_warps=warps, num_stages=1)


def working_copy(values: Tensor) -> Tensor:
    """Contiguous, and in at least single precision."""
    return values.detach().to(torch.promote_types(values.dtype, torch.float32)).contiguous()


def spare_bytes(device: torch.device) -> int:
    """Half of what the device has left, counting the blocks that torch holds but is not using."""
    if device.type != "cuda":
        return 1 << 28
    idle = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    return (torch.cuda.mem_get_info(device)[0] + idle) // 2
