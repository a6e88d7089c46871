"""Several processes under torchrun.

Every rank runs the whole recipe. The costly steps take a share of the utterances and exchange their results, so that
all ranks hold the same values again afterwards. Where frames are `divided`, a rank holds only its own utterances: it
works on them `apart`, and only sums and words are exchanged. With one process, everything here does nothing.
"""

import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from datetime import timedelta
from functools import cache
from importlib import import_module
from itertools import count
from typing import Any, TypeVar

import numpy as np
import torch
import torch.distributed as dist
from torch import Tensor, nn
from torch.nn.parallel import DistributedDataParallel

from asrfeat.errors import InputError

T = TypeVar("T")
PATIENCE = timedelta(hours=2)  # how long to wait for a rank that is still working; one that has died is noticed at once
_apart: ContextVar[bool] = ContextVar("apart", default=False)


def world() -> int:
    """The number of ranks."""
    return dist.get_world_size() if dist.is_available() and dist.is_initialized() and not _apart.get() else 1


@contextmanager
def apart(wanted: bool = True) -> Iterator[None]:
    """In this block a rank works as if there were no others."""
    token = _apart.set(wanted or _apart.get())
    try:
        yield
    finally:
        _apart.reset(token)


def rank() -> int:
    return dist.get_rank() if world() > 1 else 0


def local_gpu(device: torch.device) -> torch.device:
    """Under torchrun, each rank on a machine takes the GPU of its own number. NCCL cannot run two on one."""
    if int(os.environ.get("WORLD_SIZE", "1")) == 1 or dist.is_initialized():
        return device
    number = int(os.environ.get("LOCAL_RANK", "0"))
    local_ranks = int(os.environ.get("LOCAL_WORLD_SIZE", number + 1))
    gpus = torch.cuda.device_count()
    if local_ranks > (gpus if device.index is None else 1):
        cause = f"torch finds {gpus} GPU(s)" if device.index is None else f"device={device} is one GPU"
        raise InputError(
            f"each of the {local_ranks} ranks on this machine needs a GPU of its own, and {cause}; "
            "start one rank for each GPU with device=cuda, or use device=cpu"
        )
    return torch.device("cuda", number) if device.index is None else device


@contextmanager
def joined(device: torch.device) -> Iterator[None]:
    """Join the process group for this block, if torchrun started several ranks and the caller has not joined yet."""
    if int(os.environ.get("WORLD_SIZE", "1")) == 1 or dist.is_initialized():
        yield
        return
    # Optimisers import this. Its default arguments would hold a group that exists by then, whose threads would so
    # outlive the block, and could abort the process as it exits.
    import_module("torch.distributed.nn.functional")
    if device.type == "cuda":
        torch.cuda.set_device(local_gpu(device))
    with exchanging():
        # Each job of a sweep has its own prefix in the store, or a rank could read an address from the job before.
        store, this_rank, world_size, job_numbers = _rendezvous()
        job_store = dist.PrefixStore(f"job {next(job_numbers)}", store)
        backend = "cpu:gloo,cuda:nccl" if device.type == "cuda" else "gloo"
        dist.init_process_group(backend, timeout=PATIENCE, world_size=world_size, rank=this_rank, store=job_store)
    try:
        if len(set(gather(device.type))) > 1:  # they would wait for each other in different libraries
            raise InputError("some ranks have a GPU that works and some have none; use device=cpu")
        yield
        gather(None)  # no rank leaves while another may still need it
    finally:
        dist.destroy_process_group()


@cache
def _rendezvous() -> tuple[Any, int, int, Iterator[int]]:
    store, this_rank, world_size = next(dist.rendezvous("env://", timeout=PATIENCE))
    return store, this_rank, world_size, count()


@contextmanager
def exchanging() -> Iterator[None]:
    """Turn a failure to communicate with another rank into an error that the user can act on."""
    try:
        yield
    except RuntimeError as error:
        if not isinstance(error, dist.DistError) and "gloo" not in str(error).lower():
            raise
        cause = str(error).strip().splitlines()[0].rpartition("] ")[2]
        raise InputError(f"another rank has stopped; run the same command again to resume ({cause})") from error


def share(costs: Sequence[int] | np.ndarray) -> slice:
    """This rank's run of consecutive items, with about its part of the total cost. It may be empty."""
    costs = np.maximum(costs, 1)
    ends = np.cumsum(costs)
    owners = (2 * ends - costs) * world() // (2 * ends[-1:])  # the rank whose part holds the middle of each item
    return slice(*np.searchsorted(owners, [rank(), rank() + 1]).tolist())


def gather(value: T) -> list[T]:
    """Every rank's value, in the order of the ranks. Tensors in it should be on the host."""
    values = [value] * world()
    if world() > 1:
        with exchanging():
            dist.all_gather_object(values, value)
    return values


def shared_out(work: Callable[[slice], Sequence[T]], costs: Sequence[int] | np.ndarray) -> list[T]:
    """Each rank works on its share of the items, and all get every rank's results, in the order of the items."""
    rows = share(costs)
    return [result for results in gather(work(rows) if rows.stop > rows.start else []) for result in results]


def summed(tensors: dict[str, Tensor], device: torch.device) -> dict[str, Tensor]:
    """Float64 tensors added over the ranks. A rank that had no work may give none."""
    if world() == 1:
        return tensors
    shapes = max(gather({name: tensor.shape for name, tensor in tensors.items()}), key=len)
    zeros = {name: torch.zeros(shape, dtype=torch.float64, device=device) for name, shape in shapes.items()}
    flat = torch.cat([tensors.get(name, zero).double().flatten() for name, zero in zeros.items()])
    with exchanging():
        dist.all_reduce(flat)
    parts = flat.split([shape.numel() for shape in shapes.values()])
    return {name: part.view(shape) for (name, shape), part in zip(shapes.items(), parts, strict=True)}


def local_groups(keys: Sequence[str]) -> list[int] | None:
    """This rank's share of some items, with those of one key kept together. None if some rank would have none."""
    sizes = Counter(keys)
    rank_keys = set(list(sizes)[share(list(sizes.values()))])
    if world() == 1 or not all(gather(bool(rank_keys))):
        return None
    return [item for item, key in enumerate(keys) if key in rank_keys]


def dealt(items: Any) -> Any:
    """This rank's part of a sequence or a tensor that is dealt out one at a time."""
    return items[rank() :: world()]


def in_step(network: nn.Module) -> nn.Module:
    """The network, with its gradients averaged over the ranks."""
    if world() == 1:
        return network
    return DistributedDataParallel(network, broadcast_buffers=False, find_unused_parameters=True)


def averaging(network: nn.Module, wanted: bool) -> AbstractContextManager[None]:
    """Unless it is wanted, the gradients of this block are only added up, and averaged with those of a later one."""
    return network.no_sync() if isinstance(network, DistributedDataParallel) and not wanted else nullcontext()


@torch.no_grad()
def agree_on_buffers(network: nn.Module) -> None:
    """Make the ranks' buffers equal, since each rank's batch normalisation has seen only its own examples.

    Floats become the mean over the ranks, and other buffers take rank 0's value.
    """
    buffers = list(network.buffers())
    if world() > 1 and buffers:
        by_rank = gather([buffer.cpu() for buffer in buffers])
        for buffer, copies in zip(buffers, zip(*by_rank, strict=True), strict=True):
            differ = buffer.is_floating_point() and not all(torch.equal(copies[0], other) for other in copies)
            buffer.copy_(torch.stack(copies).mean(0) if differ else copies[0])


def portable(tensor: Tensor) -> Tensor:
    """On the host, if it has to be sent to other ranks."""
    return tensor.cpu() if world() > 1 else tensor
