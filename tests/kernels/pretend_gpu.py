"""A device that calls itself CUDA and keeps its numbers on the CPU.

Torch's fake tensors hold no values, so they cannot follow EM or a search. These can. What CUDA would refuse is listed
in `faults`, and each wait of the host for a value is counted in `waits`.
"""

import traceback
from contextlib import ExitStack
from unittest.mock import patch

import numpy as np
import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

CUDA = torch.device("cuda", 0)
INDEXING = {"__getitem__", "__setitem__", "index_put_", "index_put"}
MAY_MIX = {"copy_", "__set__", "_has_compatible_shallow_copy_type", "expand_as", "view_as"}
TO_PYTHON = {"item", "tolist", "__bool__", "__int__", "__float__", "__index__"}
SIZED_BY_DATA = {"nonzero", "unique", "bincount", "masked_select"}


def on_gpu(tensor):
    with torch._C.DisableTorchFunction():
        return getattr(tensor.untyped_storage(), "on_gpu", False)


def tensors_in(*values):
    return [leaf for leaf in tree_leaves(values) if isinstance(leaf, Tensor)]


def place(value, gpu):
    """The mark is on the storage, so views and parameters share it."""
    for tensor in tensors_in(value):
        tensor.untyped_storage().on_gpu = gpu
    return value


class PretendGpu(TorchFunctionMode):
    def __init__(self):
        super().__init__()
        self.faults, self.waits, self.patches = set(), 0, ExitStack()

    def __enter__(self):
        self.patches.enter_context(patch("asrfeat.runs.run.choose_device", return_value=CUDA))
        self.patches.enter_context(patch("torch.cuda.device_of", lambda _: torch._C.DisableTorchFunction()))
        self.patches.enter_context(patch("asrfeat.acoustic.batches.gpu_memory", return_value=16 << 30))
        for module in ("paths", "teams"):
            self.patches.enter_context(patch(f"asrfeat.kernels.cuda.{module}.spare_bytes", return_value=1 << 28))
        return super().__enter__()

    def __exit__(self, *error):
        self.patches.close()
        return super().__exit__(*error)

    def fault(self, what):
        ours = [frame for frame in traceback.extract_stack() if "/asrfeat/" in frame.filename][-2:]
        self.faults.add(f"{what}: " + " > ".join(f"{frame.filename}:{frame.lineno}" for frame in ours))

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs, name = dict(kwargs or {}), function.__name__
        if name == "__get__" and function.__self__ is Tensor.device:
            return CUDA if on_gpu(args[0]) else function(*args)
        if name in ("to", "cpu", "cuda"):
            return self.move(name, *args, **kwargs)
        if name == "_parse_to":
            return function(*args, **kwargs)
        inputs = tensors_in(args, kwargs)
        gpu = any(map(on_gpu, inputs))
        if kwargs.get("device") is not None:
            gpu, kwargs["device"] = torch.device(kwargs["device"]).type == "cuda", "cpu"
            self.check_generator(gpu, kwargs)
            return place(function(*args, **kwargs).clone(), gpu)
        if gpu:
            self.check(name, args, kwargs, inputs)
        result = function(*args, **kwargs)
        if gpu and name not in MAY_MIX - {"expand_as", "view_as"}:
            place([tensor for tensor in tensors_in(result) if not any(tensor is given for given in inputs)], True)
        return result

    def check(self, name, args, kwargs, inputs):
        self.check_generator(True, kwargs)
        masked = name in INDEXING and any(index.dtype == torch.bool for index in tensors_in(args[1]))
        self.waits += masked or name in TO_PYTHON | SIZED_BY_DATA
        if name in ("numpy", "__array__"):
            self.fault("a CUDA tensor is given to NumPy")
        if name in INDEXING and on_gpu(args[0]):  # indices may be on the host, and so may what is copied into a slice
            sliced = not any(isinstance(index, Tensor | np.ndarray) for index in tree_leaves(args[1]))
            inputs = [] if sliced else tensors_in(args[2:])
        if name not in MAY_MIX and any(tensor.ndim and not on_gpu(tensor) for tensor in inputs):
            self.fault(f"{name} mixes devices")

    def check_generator(self, gpu, kwargs):
        if gpu and kwargs.get("generator") is not None:
            self.fault("a CPU generator fills a CUDA tensor")

    def move(self, name, tensor, *args, **kwargs):
        copy = kwargs.pop("copy", False)
        device, dtype = torch._C._nn._parse_to(*args, **kwargs)[:2] if name == "to" else (torch.device(name), None)
        source = args[0] if args and isinstance(args[0], Tensor) else tensor
        gpu = on_gpu(source) if device is None or source is not tensor else device.type == "cuda"
        self.waits += on_gpu(tensor) and not gpu
        return place(tensor.to(dtype or tensor.dtype, copy=copy or gpu != on_gpu(tensor)), gpu)
