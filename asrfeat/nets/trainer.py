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
WARM_UP = 0.03  # the share of a linear schedule over which the rate rises


class Dataset(NamedTuple):
    """Examples that are made on demand, so that they need never all be in memory.

    Attributes:
        size: How many examples there are.
        batch: From the numbers of some examples to their inputs and targets. If it has a method `contents`, the cache's
            key is made from what that returns, and not from the examples.
    """

    size: int
    batch: Callable[[Int[Tensor, " batch"]], tuple[Tensor, Any]]

    @staticmethod
    def of(inputs: Tensor, targets: Tensor) -> "Dataset":
        return Dataset(len(inputs), lambda rows: (inputs[rows], targets[rows]))


@with_config(ConfigDict(extra="forbid"))  # nested in other settings, a misspelt key would pass unseen
@dataclass(frozen=True)
class OptimiserSettings:
    """How a network is trained.

    Attributes:
        epochs: The most epochs to train for.
        batch_size: Examples in a step, over all the ranks.
        learning_rate: The highest rate.
        tolerance: An epoch stalls if it lowers the best dev loss by less than this share of it.
        patience: Training stops after this many stalls.
        weight_decay: Decoupled, as in AdamW.
        epoch_size: How many examples are drawn for an epoch, or None for all of them.
        optimiser: With `muon`, Muon trains the matrices of the `Linear` layers and Adam trains the rest.
        schedule: With `halving`, each stall halves the rate, and the epoch with the lowest dev loss is kept. With
            `linear`, the rate warms up and then falls to zero, no epoch stalls, and the last is kept.
    """

    epochs: Annotated[int, Ge(1)] = 20
    batch_size: Annotated[int, Ge(1)] = 256
    learning_rate: Annotated[float, Gt(0)] = 0.003
    tolerance: Annotated[float, Ge(0), Lt(1)] = 0.005
    patience: Annotated[int, Ge(1)] = 3
    weight_decay: Annotated[float, Ge(0)] = 0.0
    epoch_size: Annotated[int, Ge(1)] | None = None
    optimiser: Literal["adam", "muon"] = "adam"
    schedule: Literal["halving", "linear"] = "halving"

    def rate(self, stalls: int, done: float) -> float:
        """The learning rate after that many stalls, when the share `done` of all the steps has been taken."""
        if self.schedule == "linear":
            return self.learning_rate * min(done / WARM_UP, 1 - done)
        return self.learning_rate * 2.0**-stalls


@dataclass(frozen=True)
class Fitted(Generic[Module]):
    """The result of training.

    Attributes:
        network: As it was at the lowest dev loss, or at the end of a linear schedule. It is frozen.
        dev_losses: Before training, and then after each epoch.
    """

    network: Module
    dev_losses: list[float]


def train_network(
    network: Module, loss: Loss, train: Dataset, dev: Dataset, settings: OptimiserSettings, seed: int = 0
) -> Fitted[Module]:
    """Train a copy of the network, on the device that it is on. The seed alone settles the order of the examples.

    Every epoch is kept in the stage cache, so the same call goes on from where an earlier one was stopped. Under
    torchrun the ranks divide each batch, so without dropout or batch normalisation the steps are those that one process
    would take. A user's frozen layers stay frozen.
    """
    if train.size == 0 or dev.size == 0:
        raise InputError(f"a network needs labelled training and dev frames, and has {train.size} and {dev.size}")
    network = _trainable_copy(network)
    task = _Task(loss, train, dev, settings, seed, _device(network))
    _, _, best_weights, losses, _ = _epochs(network, task, task.device)
    network.zero_grad()
    network.load_state_dict(best_weights)
    size = sum(weight.numel() for weight in network.parameters())
    curves.record(f"{size:,} weights", "dev loss of a network", losses)
    return Fitted(network.requires_grad_(False).eval(), losses)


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

    def orders(self) -> Iterator[Int[Tensor, " examples"]]:
        """The examples of each epoch, shuffled."""
        generator = torch.Generator().manual_seed(self.seed)
        for _ in range(self.settings.epochs):
            yield torch.randperm(self.train.size, generator=generator)[: self.settings.epoch_size].to(self.device)

    def contents(self) -> Any:
        """For the cache's key. A data set with no `contents` is identified by the examples that training will use."""
        loss, train, dev, settings, seed, device = self
        loss_key = _loss_key(loss)
        if hasattr(train.batch, "contents") and hasattr(dev.batch, "contents"):
            return loss_key, train, dev, settings, seed
        if settings.epoch_size:
            train_rows = torch.cat(list(self.orders())).unique()
        else:
            train_rows = torch.arange(train.size, device=device)
        dev_rows = torch.arange(dev.size, device=device)
        examples = [
            fingerprint(data.batch(batch))
            for data, rows in ((train, train_rows), (dev, dev_rows))
            for batch in rows.split(DEV_BATCHES * settings.batch_size)
        ]
        return loss_key, examples, train.size, settings, seed


def _device(network: nn.Module) -> torch.device:
    return next(network.parameters()).device


@resumable("network")
def _epochs(state: Any, network: nn.Module, task: _Task, _: torch.device) -> Iterator[Any]:
    """Train the network in place, and after each epoch yield the state that training can resume from.

    The last argument tells the cache which device to load that state onto.
    """
    loss, train, dev, settings, seed, _ = task
    dev_batch_size = DEV_BATCHES * settings.batch_size
    linear = settings.schedule == "linear"
    optimisers = _optimisers(network, settings)
    if state:
        weights, moments, best_weights, losses, stalls = state
        network.load_state_dict(weights)
        for optimiser, stored in zip(optimisers, moments, strict=True):
            _load_moments(optimiser, stored)
    else:
        best_weights = copy.deepcopy(network.state_dict())
        losses = [mean_loss(network, loss, dev, dev_batch_size)]
        stalls = 0

    with progress("training a network", settings.epochs) as advance, ranks.exchanging(), torch.random.fork_rng([]):
        parallel = ranks.in_step(network)
        for order in islice(task.orders(), len(losses) - 1, None):
            if stalls >= settings.patience:
                break
            _set_training(network)
            # Dropout is drawn on the host. It is seeded for each epoch, so that a resumed run draws the same.
            torch.default_generator.manual_seed(seed + len(losses) + (ranks.rank() << 16))
            batches = order.split(settings.batch_size)
            for number, rows in enumerate(batches):
                epochs_done = len(losses) - 1 + (number + 0.5) / len(batches)
                _step(parallel, optimisers, settings.rate(stalls, epochs_done / settings.epochs), loss, train, rows)
            ranks.agree_on_buffers(network)

            lowest = min(losses)
            latest = mean_loss(network, loss, dev, dev_batch_size)
            if not math.isfinite(latest):
                raise InputError(f"a network's dev loss is {latest}; lower learning_rate={settings.learning_rate}")
            losses.append(latest)
            if linear or latest < lowest:
                best_weights = copy.deepcopy(network.state_dict())
            if not linear and latest > lowest - settings.tolerance * abs(lowest):
                stalls += 1
            yield [network.state_dict(), list(map(_moments, optimisers)), best_weights, losses, stalls]
            advance(1)


def _moments(optimiser: torch.optim.Optimizer) -> dict[str, Any]:
    """The optimiser's state for each parameter, under text keys, as the cache needs."""
    return {str(number): state for number, state in optimiser.state_dict()["state"].items()}


def _load_moments(optimiser: torch.optim.Optimizer, moments: dict[str, Any]) -> None:
    state = {int(number): stored for number, stored in moments.items()}
    optimiser.load_state_dict(optimiser.state_dict() | {"state": state})


def _optimisers(network: nn.Module, settings: OptimiserSettings) -> list[torch.optim.Optimizer]:
    """Under weight normalisation a `Linear`'s matrix is not a parameter, so Adam trains what it is made from."""
    layers = [module for module in network.modules() if isinstance(module, nn.Linear) and settings.optimiser == "muon"]
    muon_ids = {id(weight) for layer in layers for name, weight in layer.named_parameters() if name == "weight"}
    trainable = [parameter for parameter in network.parameters() if parameter.requires_grad]
    matrices = [parameter for parameter in trainable if id(parameter) in muon_ids]
    rest = [parameter for parameter in trainable if id(parameter) not in muon_ids]
    optimisers: list[torch.optim.Optimizer] = []
    if rest:
        optimisers.append(
            torch.optim.AdamW(rest, settings.learning_rate, weight_decay=settings.weight_decay, fused=True)
        )
    if matrices:
        optimisers.append(Muon(matrices, settings.learning_rate, settings.weight_decay))
    return optimisers


def _loss_key(loss: Loss) -> Any:
    """What identifies a loss in the cache's key: its `contents`, or a plain function's name and code.

    A closure has no key, since the values that it holds cannot be seen.
    """
    if hasattr(loss, "contents"):
        return loss
    if not (isinstance(loss, FunctionType) and loss.__closure__ is None):
        raise NoFingerprint(loss)
    return loss.__module__, loss.__qualname__, loss.__code__.co_code.hex()


@torch.enable_grad()
def _step(
    network: nn.Module, optimisers: list[torch.optim.Optimizer], rate: float, loss: Loss, data: Dataset, rows: Tensor
) -> None:
    rank_rows = ranks.dealt(rows)
    inputs, targets = data.batch(rank_rows if len(rank_rows) else rows)  # a rank with no rows still joins the average
    value = loss(network(inputs), targets)
    if ranks.world() > 1:  # gradients are averaged over the ranks, whose shares of the batch may differ
        value = value * (len(rank_rows) * ranks.world() / len(rows))
    network.zero_grad()
    value.backward()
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
