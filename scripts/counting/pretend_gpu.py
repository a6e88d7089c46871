"""A device that calls itself CUDA and keeps its numbers on the CPU.

Torch's fake tensors hold no values, so they cannot follow EM or a search. These can.
"""

import traceback
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any, Self, TypeVar
from unittest.mock import patch

import numpy as np
import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

T = TypeVar("T")
CUDA = torch.device("cuda", 0)
MEMORY = 16 << 30  # bytes
INDEXING = {"__getitem__", "__setitem__", "index_put_", "index_put"}
MAY_MIX = {"copy_", "__set__", "_has_compatible_shallow_copy_type", "expand_as", "view_as"}
TO_PYTHON = {"item", "tolist", "__bool__", "__int__", "__float__", "__index__"}
SIZED_BY_DATA = {"nonzero", "unique", "bincount", "masked_select"}
FROM_HOST_DATA = {"tensor", "as_tensor", "new_tensor"}


def on_gpu(tensor: Tensor) -> bool:
    with torch._C.DisableTorchFunction():
        return getattr(tensor.untyped_storage(), "on_gpu", False)


def tensors_in(*values: Any) -> list[Tensor]:
    return [leaf for leaf in tree_leaves(values) if isinstance(leaf, Tensor)]


def place(value: T, gpu: bool) -> T:
    """The mark is on the storage, so views and parameters share it."""
    for tensor in tensors_in(value):
        tensor.untyped_storage().on_gpu = gpu  # type: ignore[attr-defined]
    return value


class PretendGpu(TorchFunctionMode):
    """Inside its `with` block, runs take this device.

    Attributes:
        faults: What CUDA would have refused.
        waits: How often the host would have waited for the device: to read a value, or for a blocking upload.
    """

    def __init__(self) -> None:
        super().__init__()
        self.faults = set[str]()
        self.waits = 0
        self.patches = ExitStack()

    def __enter__(self) -> Self:
        for name, stand_in in {
            "asrfeat.runs.run.choose_device": lambda _: CUDA,
            "torch.cuda.device_of": lambda _: torch._C.DisableTorchFunction(),
            "asrfeat.runtime.room.gpu_memory": lambda _: MEMORY,
            "asrfeat.kernels.cuda.paths.spare_bytes": lambda _: 1 << 28,
            "asrfeat.kernels.cuda.teams.spare_bytes": lambda _: 1 << 28,
        }.items():
            self.patches.enter_context(patch(name, stand_in))
        super().__enter__()
        return self

    def __exit__(self, *error: Any) -> None:
        self.patches.close()
        super().__exit__(*error)

    def fault(self, what: str) -> None:
        ours = [frame for frame in traceback.extract_stack() if "/asrfeat/" in frame.filename][-2:]
        self.faults.add(f"{what}: " + " > ".join(f"{frame.filename}:{frame.lineno}" for frame in ours))

    def __torch_function__(self, function: Any, types: Any, args: Sequence[Any] = (), kwargs: Any = None) -> Any:
        kwargs, name = dict(kwargs or {}), function.__name__
        if name == "__get__" and function.__self__ is Tensor.device:
            return CUDA if on_gpu(args[0]) else function(*args)
        if name in ("to", "cpu", "cuda"):
            return self.move(name, *args, **kwargs)
        if name == "pin_memory":
            return args[0]
        if name == "_parse_to":
            return function(*args, **kwargs)
        inputs = tensors_in(args, kwargs)
        gpu = any(map(on_gpu, inputs))
        if kwargs.get("device") is not None:
            to_gpu, kwargs["device"] = torch.device(kwargs["device"]).type == "cuda", "cpu"
            self.check_generator(to_gpu, kwargs)
            self.waits += name in FROM_HOST_DATA and to_gpu != gpu
            made = function(*args, **kwargs)
            return place(made.clone() if name in FROM_HOST_DATA else made, to_gpu)
        if gpu:
            self.check(name, args, kwargs, inputs)
        result = function(*args, **kwargs)
        if gpu and name not in MAY_MIX - {"expand_as", "view_as"}:
            place([tensor for tensor in tensors_in(result) if not any(tensor is given for given in inputs)], True)
        return result

    def check(self, name: str, args: Sequence[Any], kwargs: dict[str, Any], inputs: list[Tensor]) -> None:
        self.check_generator(True, kwargs)
        self.waits += name in TO_PYTHON | SIZED_BY_DATA | {"new_tensor"}
        self.waits += name == "repeat_interleave" and "output_size" not in kwargs and not isinstance(args[-1], int)
        if name in ("numpy", "__array__"):
            self.fault("a CUDA tensor is given to NumPy")
        if name in INDEXING and on_gpu(args[0]):  # indices may be on the host, and so may what is copied into a slice
            indices = [index for index in tree_leaves(args[1]) if isinstance(index, Tensor | np.ndarray)]
            self.waits += any(isinstance(i, np.ndarray) or i.dtype == torch.bool or not on_gpu(i) for i in indices)
            inputs = tensors_in(args[2:]) if indices else []
        if name not in MAY_MIX and any(tensor.ndim and not on_gpu(tensor) for tensor in inputs):
            self.fault(f"{name} mixes devices")

    def check_generator(self, gpu: bool, kwargs: dict[str, Any]) -> None:
        if gpu and kwargs.get("generator") is not None:
            self.fault("a CPU generator fills a CUDA tensor")

    def move(self, name: str, tensor: Tensor, *args: Any, copy: bool = False, **kwargs: Any) -> Tensor:
        device, dtype = torch._C._nn._parse_to(*args, **kwargs)[:2] if name == "to" else (torch.device(name), None)
        source = args[0] if args and isinstance(args[0], Tensor) else tensor
        gpu = on_gpu(source) if device is None or source is not tensor else device.type == "cuda"
        crosses = gpu != on_gpu(tensor)
        self.waits += crosses and not (gpu and kwargs.get("non_blocking"))
        return place(tensor.to(dtype or tensor.dtype, copy=copy or crosses), gpu)
