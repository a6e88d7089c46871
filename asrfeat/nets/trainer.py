"""The one trainer of neural networks: Adam on shuffled batches, steered and stopped by the loss on dev."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Generic, NamedTuple, TypeVar

import torch
from annotated_types import Ge, Gt, Lt
from jaxtyping import Float, Int
from pydantic import ConfigDict, with_config
from torch import Tensor, nn

from asrfeat.errors import InputError
from asrfeat.progress import progress

Module = TypeVar("Module", bound=nn.Module)
Loss = Callable[[Tensor, Tensor], Float[Tensor, ""]]  # of outputs and targets: the mean over a batch
DEV_BATCHES = 4  # with no gradient to keep, a dev batch can be this many times larger


class Dataset(NamedTuple):
    """`batch` makes the inputs and targets of some examples on demand, so they need never all be in memory."""

    size: int
    batch: Callable[[Int[Tensor, " batch"]], tuple[Tensor, Tensor]]

    @staticmethod
    def of(inputs: Tensor, targets: Tensor) -> "Dataset":
        return Dataset(len(inputs), lambda rows: (inputs[rows], targets[rows]))


@with_config(ConfigDict(extra="forbid"))  # nested in other settings, a misspelt key would pass unseen
@dataclass(frozen=True)
class Descent:
    """An epoch that lowers the dev loss by less than `tolerance` of itself halves the learning rate.

    Training stops at the `patience`-th such epoch, or after `epochs`.
    """

    epochs: Annotated[int, Ge(1)] = 20
    batch_size: Annotated[int, Ge(1)] = 256
    learning_rate: Annotated[float, Gt(0)] = 0.003
    tolerance: Annotated[float, Ge(0), Lt(1)] = 0.005
    patience: Annotated[int, Ge(1)] = 3
    weight_decay: Annotated[float, Ge(0)] = 0.0
    epoch_size: Annotated[int, Ge(1)] | None = None  # examples drawn for an epoch; None: all


@dataclass(frozen=True)
class Fitted(Generic[Module]):
    network: Module  # as it was at the lowest dev loss
    dev_losses: list[float]  # before training, then after each epoch


def train_network(
    network: Module, loss: Loss, train: Dataset, dev: Dataset, descent: Descent, seed: int = 0
) -> Fitted[Module]:
    """Train a copy of the network, on the device that it is on. The seed alone settles the order of the examples."""
    if train.size == 0 or dev.size == 0:
        raise InputError(f"a network needs labelled training and dev frames, and has {train.size} and {dev.size}")
    network = copy.deepcopy(network).requires_grad_()
    device, generator = next(network.parameters()).device, torch.Generator().manual_seed(seed)
    optimiser = torch.optim.AdamW(
        network.parameters(), descent.learning_rate, weight_decay=descent.weight_decay, fused=True
    )
    losses = [mean_loss(network, loss, dev, DEV_BATCHES * descent.batch_size)]
    best, stalls = copy.deepcopy(network.state_dict()), 0
    with progress("training a network", descent.epochs) as advance:
        while len(losses) <= descent.epochs and stalls < descent.patience:
            order = torch.randperm(train.size, generator=generator)[: descent.epoch_size].to(device)
            with torch.enable_grad():
                network.train()
                for inputs, targets in map(train.batch, order.split(descent.batch_size)):
                    optimiser.zero_grad()
                    loss(network(inputs), targets).backward()
                    optimiser.step()
            lowest, latest = min(losses), mean_loss(network, loss, dev, DEV_BATCHES * descent.batch_size)
            if not math.isfinite(latest):
                raise InputError(f"a network's dev loss is {latest}; lower learning_rate={descent.learning_rate}")
            losses.append(latest)
            if latest < lowest:
                best = copy.deepcopy(network.state_dict())
            if latest > lowest - descent.tolerance * abs(lowest):
                stalls += 1
                optimiser.param_groups[0]["lr"] /= 2
            advance(1)
    optimiser.zero_grad()
    network.load_state_dict(best)
    return Fitted(network.requires_grad_(False), losses)


@torch.no_grad()
def mean_loss(network: nn.Module, loss: Loss, data: Dataset, batch_size: int = 1024) -> float:
    """The mean of a loss, or of any other measure such as accuracy, over a whole data set."""
    network.eval()
    summed = torch.zeros((), dtype=torch.float64, device=next(network.parameters()).device)
    for rows in torch.arange(data.size, device=summed.device).split(batch_size):
        inputs, targets = data.batch(rows)
        summed += len(rows) * loss(network(inputs), targets)
    return float(summed) / data.size
