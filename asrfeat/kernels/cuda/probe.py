"""A trial kernel. To start it, Triton must find the driver, build its launcher in C and compile for the card."""

import torch
import triton.language as tl

from asrfeat.kernels.cuda.launch import Block, kernel, launch


@kernel
def _increment(value: Block) -> None:
    tl.atomic_add(value, 1.0, sem="relaxed")


def probe(device: torch.device) -> None:
    value = torch.zeros(1, dtype=torch.float64, device=device)
    launch(_increment, (2,), value, warps=1)
    if value.item() != 2:
        raise RuntimeError("a trial kernel gave a wrong result")
