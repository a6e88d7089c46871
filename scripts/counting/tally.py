"""What the host asks of the device: launches, waits and bytes."""

import weakref
from contextlib import ExitStack
from typing import Any, Self

from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

READS = {"item", "tolist", "__bool__", "__int__", "__float__", "__index__", "cpu", "nonzero"}
NO_WORK = {"empty", "empty_like", "new_empty", "lift_fresh", "detach", "_local_scalar_dense"}


class Tally:
    """Counts as if every tensor were on the GPU. A torch operation is one launch; the caller adds Triton's launches."""

    def __init__(self) -> None:
        self.launches = self.waits = self.uploads = self.held = self.peak = 0
        self.storages: set[int] = set()
        self.modes = ExitStack()

    def __enter__(self) -> Self:
        self.modes.enter_context(_Calls(self))
        self.modes.enter_context(_Operations(self))
        return self

    def __exit__(self, *error: object) -> None:
        self.modes.close()

    def hold(self, tensor: Tensor) -> None:
        storage = tensor.untyped_storage()
        if (address := storage.data_ptr()) not in self.storages:
            self.storages.add(address)
            self.held += storage.nbytes()
            self.peak = max(self.peak, self.held)
            weakref.finalize(storage, self._free, address, storage.nbytes())

    def _free(self, address: int, size: int) -> None:
        self.storages.discard(address)
        self.held -= size


class _Calls(TorchFunctionMode):
    def __init__(self, tally: Tally) -> None:
        super().__init__()
        self.tally = tally

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        self.tally.waits += function.__name__ in READS
        self.tally.uploads += function.__name__ == "as_tensor"
        return function(*args, **kwargs or {})


class _Operations(TorchDispatchMode):
    def __init__(self, tally: Tally) -> None:
        super().__init__()
        self.tally = tally

    def __torch_dispatch__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = function(*args, **kwargs or {})
        self.tally.launches += not function.is_view and function.overloadpacket.__name__ not in NO_WORK
        for leaf in tree_leaves(result):
            if isinstance(leaf, Tensor):
                self.tally.hold(leaf)
        return result
