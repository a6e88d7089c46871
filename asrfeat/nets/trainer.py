"""The one trainer of neural networks: shuffled batches, steered and stopped by the loss on dev or on a schedule."""

import copy
import logging
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from types import FunctionType
from typing import Any, Generic, NamedTuple, TypeVar

import torch
from jaxtyping import Float
from torch import Tensor, nn

from asrfeat.errors import InputError
from asrfeat.nets.datasets import Dataset, Rows, Share
from asrfeat.nets.optimisers import Optimisers, OptimiserSettings
from asrfeat.parts.files import NoFingerprint
from asrfeat.parts.fingerprint import fingerprint
from asrfeat.parts.part import Part
from asrfeat.parts.saved import is_users_class
from asrfeat.runtime import curves, ranks
from asrfeat.runtime.progress import progress
from asrfeat.runtime.stage import resumable

log = logging.getLogger(__name__)
Module = TypeVar("Module", bound=nn.Module)
Loss = Callable[[Any, Any], Float[Tensor, ""]]  # of outputs and targets: the mean over a batch
Weights = dict[str, Tensor]
DEV_BATCHES = 4  # with no gradient to keep, a dev batch can be this many times larger


@dataclass(frozen=True)
class Fitted(Generic[Module]):
    """The result of training.

    Attributes:
        network: As it was at the lowest dev loss, or at the end of a linear schedule. It is frozen.
        dev_losses: Before training, and then after each epoch.
    """

    network: Module
    dev_losses: list[float]


class _State(NamedTuple):
    """What training resumes from, after an epoch."""

    weights: Weights
    moments: Any  # of the optimisers
    kept_weights: Weights  # the best so far or, on a linear schedule, the mean of the last epochs
    train_losses: list[float]
    dev_losses: list[float]
    stalls: int


def train_network(
    network: Module,
    loss: Loss,
    train: Dataset,
    dev: Dataset,
    settings: OptimiserSettings,
    seed: int = 0,
    name: str | None = None,
) -> Fitted[Module]:
    """Train a copy of the network, on the device that it is on. The seed alone settles the order of the examples.

    Every epoch is kept in the stage cache, so the same call goes on from where an earlier one was stopped. Under
    torchrun the ranks divide each batch. If they all hold the same examples, and there is no dropout or batch
    normalisation, the steps are those that one process would take. A user's frozen layers stay frozen. A network with a
    `name` has its epochs logged.
    """
    train_size, dev_size = train.pooled(train.size), dev.pooled(dev.size)
    if train_size == 0 or dev_size == 0:
        raise InputError(f"a network needs labelled training and dev frames, and has {train_size} and {dev_size}")
    if not all(ranks.gather(train.size)):
        raise InputError("a rank has no training utterance that a network can learn from; use fewer ranks")
    network = _trainable_copy(network)
    task = _Task(loss, train, dev, settings, seed, _device(network), name)
    last = _State(*_epochs(network, task, task.device))
    last_weights = copy.deepcopy(last.weights)  # they may be the network's own
    network.zero_grad()
    network.load_state_dict(last.kept_weights)
    if settings.schedule == "linear" and settings.averaged > 1 and task.dev_loss(network) > last.dev_losses[-1]:
        network.load_state_dict(last_weights)
    size = sum(weight.numel() for weight in network.parameters())
    curves.record(f"{size:,} weights", "dev loss of a network", last.dev_losses)
    if name:
        curves.show(name, {"train": last.train_losses, "dev": last.dev_losses[1:]})
    return Fitted(network.requires_grad_(False).eval(), last.dev_losses)


def _trainable_copy(network: Module) -> Module:
    """A copy in which the package's own parts, which are stored frozen, require gradients."""
    held = (value for module in network.modules() for value in vars(module).values())
    # torch.nn.utils.weight_norm keeps the weight that it last computed, and such a tensor cannot be copied.
    computed = {id(value): value.detach().clone() for value in held if isinstance(value, Tensor) and not value.is_leaf}
    network = copy.deepcopy(network, computed)
    for module in network.modules():
        if isinstance(module, Part) and not is_users_class(type(module)):
            module.requires_grad_()
    return network


def _set_training(network: nn.Module) -> None:
    """Training mode, except that a frozen batch normalisation keeps its running statistics."""
    network.train()
    for module in network.modules():
        parameters = list(module.parameters())
        if getattr(module, "track_running_stats", False) and parameters:
            module.train(any(parameter.requires_grad for parameter in parameters))


class _Task(NamedTuple):
    loss: Loss
    train: Dataset
    dev: Dataset
    settings: OptimiserSettings
    seed: int
    device: torch.device
    name: str | None

    def orders(self) -> Iterator[Rows]:
        """The examples of each epoch, shuffled."""
        train, size = self.train, self.settings.epoch_size
        size = size and math.ceil(size * train.size / train.pooled(train.size))
        generator = torch.Generator().manual_seed(self.seed)
        for _ in range(self.settings.epochs):
            yield train.placed(torch.randperm(train.size, generator=generator)[:size], self.device)

    def dev_loss(self, network: nn.Module) -> float:
        settings = self.settings
        size = math.ceil(settings.batch_size / settings.accumulation)
        return mean_loss(network, self.loss, self.dev, DEV_BATCHES * size if self.dev.lengths is None else size)

    def contents(self) -> Any:
        """For the cache's key. A data set with no `contents` is identified by the examples that training will use."""
        loss, train, dev, settings, seed, device, _ = self
        loss_key = _loss_key(loss)
        if hasattr(train.batch, "contents") and hasattr(dev.batch, "contents"):
            return loss_key, train, dev, settings, seed
        if settings.epoch_size:
            train_rows = torch.cat(list(self.orders())).unique()
        else:
            train_rows = train.placed(torch.arange(train.size), device)
        dev_rows = dev.placed(torch.arange(dev.size), device)
        examples = [
            fingerprint(data.batch(batch))
            for data, rows in ((train, train_rows), (dev, dev_rows))
            for batch in rows.split(DEV_BATCHES * settings.batch_size)
        ]
        return loss_key, examples, train.size, settings, seed


def _device(network: nn.Module) -> torch.device:
    return next(network.parameters()).device


def _gpus(device: torch.device) -> list[int]:
    """Those whose generators the training draws from."""
    return [device.index] if device.type == "cuda" and torch.cuda.is_initialized() else []


@resumable("network")
def _epochs(stored: Any, network: nn.Module, task: _Task, _: torch.device) -> Iterator[_State]:
    """Train the network in place, and yield its state after each epoch.

    The last argument tells the cache which device to load that state onto.
    """
    settings = task.settings
    optimisers = Optimisers(network, settings)
    if stored:
        state = _State(*stored)
        network.load_state_dict(state.weights)
        optimisers.load_moments(state.moments)
    else:
        state = _State({}, None, copy.deepcopy(network.state_dict()), [], [task.dev_loss(network)], 0)

    with ranks.exchanging(), torch.random.fork_rng(_gpus(task.device)):
        parallel = ranks.in_step(network)
        for epoch, order in islice(enumerate(task.orders(), 1), len(state.train_losses), None):
            if state.stalls >= settings.patience:
                break
            _set_training(network)
            train_loss = _epoch(parallel, optimisers, task, order, epoch, state.stalls)
            ranks.agree_on_buffers(network)
            dev_loss = task.dev_loss(network)
            if not math.isfinite(dev_loss):
                raise InputError(f"a network's dev loss is {dev_loss}; lower learning_rate={settings.learning_rate}")
            state = _after_epoch(state, network.state_dict(), train_loss, dev_loss, settings)
            if task.name:
                summary = "%s, epoch %d of %d: the loss is %.4f in training and %.4f on dev"
                log.info(summary, task.name, epoch, settings.epochs, train_loss, dev_loss)
                curves.show(task.name, {"train": state.train_losses, "dev": state.dev_losses[1:]})
            yield state._replace(moments=optimisers.moments())


def _epoch(network: nn.Module, optimisers: Optimisers, task: _Task, order: Rows, epoch: int, stalls: int) -> float:
    """Returns the mean loss of its steps. Epochs count from 1."""
    settings = task.settings
    # Dropout is seeded for each epoch, so that a resumed run draws the same.
    for generator in (torch.default_generator, *(torch.cuda.default_generators[gpu] for gpu in _gpus(task.device))):
        generator.manual_seed(task.seed + epoch + (ranks.rank() << 16))
    shares = task.train.shares(order, settings.batch_size, task.seed + epoch)
    summed = torch.zeros((), device=task.device)
    with progress(f"training a network, epoch {epoch} of {settings.epochs}", len(shares)) as advance:
        for number, share in enumerate(shares):
            done = (epoch - 1 + (number + 0.5) / len(shares)) / settings.epochs
            summed += _step(network, optimisers, settings.share_of_rate(stalls, done), task, share)
            advance(1)
    return sum(ranks.gather(float(summed))) / ranks.world() / len(shares)


@torch.enable_grad()
def _step(network: nn.Module, optimisers: Optimisers, share_of_rate: float, task: _Task, share: Share) -> Tensor:
    parts = share.rows.tensor_split(min(task.settings.accumulation, len(share.rows)))
    summed = torch.zeros((), device=task.device)
    network.zero_grad()
    for number, rows in enumerate(parts, 1):
        inputs, targets = task.train.batch(rows)
        with ranks.averaging(network, number == len(parts)):
            with task.settings.autocast(task.device):
                outputs = network(inputs)
            weight = share.weight * task.train.length(rows) / task.train.length(share.rows)
            value = weight * task.loss(outputs, targets)
            value.backward()
        summed += value.detach()
    optimisers.step(share_of_rate)
    return summed


def _after_epoch(
    state: _State, weights: Weights, train_loss: float, dev_loss: float, settings: OptimiserSettings
) -> _State:
    kept, stalls = state.kept_weights, state.stalls
    if settings.schedule == "linear":
        averaged = len(state.dev_losses) - max(settings.epochs - settings.averaged, 0)  # with this epoch
        kept = {
            name: kept[name].lerp(weight, 1 / averaged)
            if averaged > 1 and weight.is_floating_point()
            else weight.clone()
            for name, weight in weights.items()
        }
    else:
        lowest = min(state.dev_losses)
        kept = copy.deepcopy(weights) if dev_loss < lowest else kept
        stalls += dev_loss > lowest - settings.tolerance * abs(lowest)
    return _State(weights, None, kept, [*state.train_losses, train_loss], [*state.dev_losses, dev_loss], stalls)


def _loss_key(loss: Loss) -> Any:
    """What identifies a loss in the cache's key: its `contents`, or a plain function's name and code.

    A closure has no key, since the values that it holds cannot be seen.
    """
    if hasattr(loss, "contents"):
        return loss
    if not (isinstance(loss, FunctionType) and loss.__closure__ is None):
        raise NoFingerprint(loss)
    return loss.__module__, loss.__qualname__, loss.__code__.co_code.hex()


@torch.no_grad()
def mean_loss(network: nn.Module, loss: Loss, data: Dataset, batch_size: int = 1024) -> float:
    """The mean of a loss, or of any other measure such as accuracy, over a whole data set."""
    network.eval()
    summed = torch.zeros((), dtype=torch.float64, device=_device(network))
    everything = data.placed(torch.arange(data.size), summed.device)
    batches = data.batches(everything, batch_size)
    for rows in filter(len, batches if data.divided else ranks.dealt(batches)):
        inputs, targets = data.batch(rows)
        summed += data.length(rows) * loss(network(inputs), targets)
    return sum(ranks.gather(float(summed))) / data.pooled(data.length(everything))
