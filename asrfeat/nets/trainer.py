"""The one trainer of neural networks: shuffled batches, steered and stopped by the loss on dev or on a schedule."""

import copy
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from types import FunctionType
from typing import Annotated, Any, Generic, Literal, NamedTuple, TypeVar

import torch
from annotated_types import Ge, Gt, Lt
from jaxtyping import Float, Int
from pydantic import ConfigDict, with_config
from torch import Tensor, nn

from asrfeat.errors import InputError
from asrfeat.nets.orthogonal import Muon
from asrfeat.parts.files import NoFingerprint
from asrfeat.parts.fingerprint import fingerprint
from asrfeat.parts.part import Part
from asrfeat.parts.saved import is_users_class
from asrfeat.runtime import curves, ranks
from asrfeat.runtime.progress import progress
from asrfeat.runtime.stage import resumable

Module = TypeVar("Module", bound=nn.Module)
Loss = Callable[[Any, Any], Float[Tensor, ""]]  # of outputs and targets: the mean over a batch
DEV_BATCHES = 4  # with no gradient to keep, a dev batch can be this many times larger
WARMING = 0.03  # the share of a linear schedule over which the rate rises


class Dataset(NamedTuple):
    """`batch` makes the inputs and targets of some examples on demand, so they need never all be in memory.

    If it has a method `contents`, that stands for the examples in the cache's key.
    """

    size: int
    batch: Callable[[Int[Tensor, " batch"]], tuple[Tensor, Any]]

    @staticmethod
    def of(inputs: Tensor, targets: Tensor) -> "Dataset":
        return Dataset(len(inputs), lambda rows: (inputs[rows], targets[rows]))


@with_config(ConfigDict(extra="forbid"))  # nested in other settings, a misspelt key would pass unseen
@dataclass(frozen=True)
class OptimiserSettings:
    """An epoch that lowers the dev loss by less than `tolerance` of itself halves the learning rate.

    Training stops at the `patience`-th such epoch, or after `epochs`. On a `linear` schedule the rate falls to zero
    over all the epochs instead, and the last is kept. With `muon`, Adam trains only what is not a `Linear`'s matrix.
    """

    epochs: Annotated[int, Ge(1)] = 20
    batch_size: Annotated[int, Ge(1)] = 256
    learning_rate: Annotated[float, Gt(0)] = 0.003
    tolerance: Annotated[float, Ge(0), Lt(1)] = 0.005
    patience: Annotated[int, Ge(1)] = 3
    weight_decay: Annotated[float, Ge(0)] = 0.0
    epoch_size: Annotated[int, Ge(1)] | None = None  # examples drawn for an epoch; None: all
    optimiser: Literal["adam", "muon"] = "adam"
    schedule: Literal["halving", "linear"] = "halving"

    def rate(self, stalls: int, done: float) -> float:
        """`done` is the share of all the steps."""
        return self.learning_rate * (min(done / WARMING, 1 - done) if self.schedule == "linear" else 2.0**-stalls)


@dataclass(frozen=True)
class Fitted(Generic[Module]):
    network: Module  # as it was at the lowest dev loss, or at the end of a linear schedule
    dev_losses: list[float]  # before training, then after each epoch


def train_network(
    network: Module, loss: Loss, train: Dataset, dev: Dataset, descent: OptimiserSettings, seed: int = 0
) -> Fitted[Module]:
    """Train a copy of the network, on the device that it is on. The seed alone settles the order of the examples.

    Every epoch is kept in the stage cache, so the same call goes on from where an earlier one was stopped. Under
    torchrun the ranks divide each batch, so without dropout or batch normalisation the steps are those that one process
    would take. A user's frozen layers stay frozen.
    """
    if train.size == 0 or dev.size == 0:
        raise InputError(f"a network needs labelled training and dev frames, and has {train.size} and {dev.size}")
    network = _trainable_copy(network)
    _, _, best, losses, _ = _epochs(network, _Task(loss, train, dev, descent, seed, _device(network)), _device(network))
    network.zero_grad()
    network.load_state_dict(best)
    size = sum(weight.numel() for weight in network.parameters())
    curves.record(f"{size:,} weights", "dev loss of a network", losses)
    return Fitted(network.requires_grad_(False).eval(), losses)


def _trainable_copy(network: Module) -> Module:
    """The package's own parts are stored frozen, so those are thawed."""
    held = (value for module in network.modules() for value in vars(module).values())
    # torch.nn.utils.weight_norm keeps the weight that it last computed, and such a tensor cannot be copied.
    computed = {id(value): value.detach().clone() for value in held if isinstance(value, Tensor) and not value.is_leaf}
    network = copy.deepcopy(network, computed)
    for module in network.modules():
        if isinstance(module, Part) and not is_users_class(type(module)):
            module.requires_grad_()
    return network


def _set_training(network: nn.Module) -> None:
    """A frozen batch normalisation keeps its running statistics too."""
    network.train()
    for module in network.modules():
        parameters = list(module.parameters())
        if getattr(module, "track_running_stats", False) and parameters:
            module.train(any(parameter.requires_grad for parameter in parameters))


class _Task(NamedTuple):
    loss: Loss
    train: Dataset
    dev: Dataset
    descent: OptimiserSettings
    seed: int
    device: torch.device

    def orders(self) -> Iterator[Int[Tensor, " examples"]]:
        generator = torch.Generator().manual_seed(self.seed)
        for _ in range(self.descent.epochs):
            yield torch.randperm(self.train.size, generator=generator)[: self.descent.epoch_size].to(self.device)

    def contents(self) -> Any:
        """A data set is known by the examples that training will draw from it."""
        loss, train, dev, descent, seed, device = self
        if hasattr(train.batch, "contents") and hasattr(dev.batch, "contents"):
            return _name(loss), train, dev, descent, seed
        drawn = (
            torch.cat(list(self.orders())).unique() if descent.epoch_size else torch.arange(train.size, device=device)
        )
        parts, large = ((train, drawn), (dev, torch.arange(dev.size, device=device))), DEV_BATCHES * descent.batch_size
        name = _name(loss)
        examples = [fingerprint(data.batch(some)) for data, rows in parts for some in rows.split(large)]
        return name, examples, train.size, descent, seed


def _device(network: nn.Module) -> torch.device:
    return next(network.parameters()).device


@resumable("network")
def _epochs(state: Any, network: nn.Module, task: _Task, _: torch.device) -> Iterator[Any]:
    """Trains the network in place."""
    (loss, train, dev, descent, seed, _), large = task, DEV_BATCHES * task.descent.batch_size
    optimisers, linear = _optimisers(network, descent), descent.schedule == "linear"
    if state:
        weights, moments, best, losses, stalls = state
        network.load_state_dict(weights)
        for optimiser, kept in zip(optimisers, moments, strict=True):
            optimiser.load_state_dict(optimiser.state_dict() | {"state": {int(key): own for key, own in kept.items()}})
    else:
        best, losses, stalls = copy.deepcopy(network.state_dict()), [mean_loss(network, loss, dev, large)], 0

    with progress("training a network", descent.epochs) as advance, ranks.exchanging(), torch.random.fork_rng([]):
        parallel = ranks.in_step(network)
        for order in islice(task.orders(), len(losses) - 1, None):
            if stalls >= descent.patience:
                break
            _set_training(network)
            # For dropout, which is drawn on the host, so that a resumed run is the same.
            torch.default_generator.manual_seed(seed + len(losses) + (ranks.rank() << 16))
            for number, rows in enumerate(steps := order.split(descent.batch_size)):
                rate = descent.rate(stalls, (len(losses) - 1 + (number + 0.5) / len(steps)) / descent.epochs)
                _step(parallel, optimisers, rate, loss, train, rows)
            ranks.agree_on_buffers(network)
            lowest, latest = min(losses), mean_loss(network, loss, dev, large)
            if not math.isfinite(latest):
                raise InputError(f"a network's dev loss is {latest}; lower learning_rate={descent.learning_rate}")
            losses.append(latest)
            if linear or latest < lowest:
                best = copy.deepcopy(network.state_dict())
            stalls += not linear and latest > lowest - descent.tolerance * abs(lowest)
            moments = [{str(key): kept for key, kept in own.state_dict()["state"].items()} for own in optimisers]
            yield [network.state_dict(), moments, best, losses, stalls]
            advance(1)


def _optimisers(network: nn.Module, descent: OptimiserSettings) -> list[torch.optim.Optimizer]:
    """Under weight normalisation a `Linear`'s matrix is no parameter, so Adam trains what it is made from."""
    rate, decay = descent.learning_rate, descent.weight_decay
    layers = [module for module in network.modules() if isinstance(module, nn.Linear) and descent.optimiser == "muon"]
    weights = {id(weight) for layer in layers for name, weight in layer.named_parameters() if name == "weight"}
    trainable = [parameter for parameter in network.parameters() if parameter.requires_grad]
    matrices = [parameter for parameter in trainable if id(parameter) in weights]
    rest = [parameter for parameter in trainable if id(parameter) not in weights]
    adam = [torch.optim.AdamW(rest, rate, weight_decay=decay, fused=True)] if rest else []
    return [*adam, *([Muon(matrices, rate, decay)] if matrices else [])]


def _name(loss: Loss) -> Any:
    """A plain function is known by its name and code. What a closure holds cannot be seen; an object may tell."""
    if hasattr(loss, "contents"):
        return loss
    if not (isinstance(loss, FunctionType) and loss.__closure__ is None):
        raise NoFingerprint(loss)
    return loss.__module__, loss.__qualname__, loss.__code__.co_code.hex()


@torch.enable_grad()
def _step(
    network: nn.Module, optimisers: list[torch.optim.Optimizer], rate: float, loss: Loss, data: Dataset, rows: Tensor
) -> None:
    own = ranks.dealt(rows)
    inputs, targets = data.batch(own if len(own) else rows)  # a rank with no share still joins in the average
    value = loss(network(inputs), targets)
    network.zero_grad()
    (value if ranks.world() == 1 else value * (len(own) * ranks.world() / len(rows))).backward()
    for optimiser in optimisers:
        optimiser.param_groups[0]["lr"] = rate
        optimiser.step()


@torch.no_grad()
def mean_loss(network: nn.Module, loss: Loss, data: Dataset, batch_size: int = 1024) -> float:
    """The mean of a loss, or of any other measure such as accuracy, over a whole data set."""
    network.eval()
    summed = torch.zeros((), dtype=torch.float64, device=_device(network))
    for rows in ranks.dealt(torch.arange(data.size, device=summed.device).split(batch_size)):
        inputs, targets = data.batch(rows)
        summed += len(rows) * loss(network(inputs), targets)
    return sum(ranks.gather(float(summed))) / data.size
