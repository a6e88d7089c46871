"""Sending the host's arrays to a device, without waiting for the work that is queued there."""

import numpy as np
import torch
from torch import Tensor

from asrfeat.kernels.ragged import offsets

ALIGNMENT = 16  # bytes; Triton compiles a kernel again for a pointer that is aligned to less
MOST_PINNED = 1 << 27  # bytes of one copy; torch never gives pinned memory back, so a larger copy waits


def uploaded(values: np.ndarray | Tensor, device: torch.device) -> Tensor:
    """The values on the device. They are not copied if they are there already."""
    tensor = torch.as_tensor(values)
    goes_to_gpu = tensor.device.type == "cpu" and device.type == "cuda"
    is_traced = tensor.requires_grad or torch.compiler.is_compiling()
    if goes_to_gpu and not is_traced and tensor.nbytes <= MOST_PINNED:
        return tensor.contiguous().pin_memory().to(device, non_blocking=True)
    return tensor.to(device)


def uploaded_together(device: torch.device, *arrays: np.ndarray) -> list[Tensor]:
    """Contiguous tensors of the arrays' shapes and types, from one copy."""
    first = offsets([-(-array.nbytes // ALIGNMENT) * ALIGNMENT for array in arrays]).tolist()
    packed = torch.empty(first[-1], dtype=torch.uint8, device="cpu")

    def views(of: Tensor) -> list[Tensor]:
        return [
            of[start : start + array.nbytes].view(getattr(torch, array.dtype.name)).view(array.shape)
            for start, array in zip(first, arrays, strict=False)
        ]

    for view, array in zip(views(packed), arrays, strict=True):
        view.numpy()[...] = array
    return views(uploaded(packed, device))
