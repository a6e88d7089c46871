"""The settings of a network's training, and the optimisers that they call for."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

import torch
from annotated_types import Ge, Gt, Lt
from pydantic import ConfigDict, with_config
from torch import Tensor, nn

from asrfeat.nets.orthogonal import Muon

WARM_UP = 0.03  # the share of a linear schedule over which the rate rises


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
        averaged: Under `linear`, the weights after so many last epochs are averaged, if that lowers the dev loss.
        accumulation: A step's batch is taken in so many parts, which needs less memory.
        precision: Of the network's products. `auto` is bfloat16 where the device has instructions for it.
        pretrained_rate: The highest rate for the weights of a pretrained encoder, which Adam trains.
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
    averaged: Annotated[int, Ge(1)] = 1
    accumulation: Annotated[int, Ge(1)] = 1
    precision: Literal["float32", "bfloat16", "auto"] = "float32"
    pretrained_rate: Annotated[float, Gt(0)] = 1e-4

    def share_of_rate(self, stalls: int, done: float) -> float:
        """The share of the highest rate after that many stalls, when the share `done` of the steps has been taken."""
        return min(done / WARM_UP, 1 - done) if self.schedule == "linear" else 2.0**-stalls

    def autocast(self, device: torch.device) -> torch.autocast:
        wanted = _has_bfloat16(device) if self.precision == "auto" else self.precision == "bfloat16"
        return torch.autocast(device.type, torch.bfloat16, enabled=wanted)


def _has_bfloat16(device: torch.device) -> bool:
    if device.type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    return torch.cpu._is_avx512_bf16_supported()


class PretrainedWeights(nn.ParameterList):
    """Marks the parameters that learn at `pretrained_rate`."""


class Optimisers:
    """Those of a network's trainable parameters.

    Under weight normalisation a `Linear`'s matrix is not a parameter, so Adam trains what it is made from.
    """

    def __init__(self, network: nn.Module, settings: OptimiserSettings) -> None:
        modules = list(network.modules())
        layers = [module for module in modules if isinstance(module, nn.Linear) and settings.optimiser == "muon"]
        matrix_ids = {id(weight) for layer in layers for name, weight in layer.named_parameters() if name == "weight"}
        pretrained_ids = {
            id(weight) for module in modules if isinstance(module, PretrainedWeights) for weight in module
        }
        trainable = [parameter for parameter in network.parameters() if parameter.requires_grad]
        matrices = [parameter for parameter in trainable if id(parameter) in matrix_ids]
        pretrained = [parameter for parameter in trainable if id(parameter) in pretrained_ids]
        rest = [parameter for parameter in trainable if id(parameter) not in matrix_ids | pretrained_ids]

        def adam(parameters: list[Any], rate: float) -> torch.optim.Optimizer:
            return torch.optim.AdamW(parameters, rate, weight_decay=settings.weight_decay, fused=True)

        self.optimisers = [adam(rest, settings.learning_rate)] if rest else []
        if matrices:
            self.optimisers.append(Muon(matrices, settings.learning_rate, settings.weight_decay))
        if pretrained:
            self.optimisers.append(adam(pretrained, settings.pretrained_rate))

    def step(self, share_of_rate: float) -> None:
        for optimiser in self.optimisers:
            optimiser.param_groups[0]["lr"] = share_of_rate * optimiser.defaults["lr"]
            optimiser.step()

    def moments(self) -> list[dict[str, dict[str, Tensor]]]:
        """Each optimiser's state for each parameter, under text keys, as the cache needs."""
        states = (optimiser.state_dict()["state"] for optimiser in self.optimisers)
        return [{str(number): moments for number, moments in state.items()} for state in states]

    def load_moments(self, stored: list[dict[str, dict[str, Tensor]]]) -> None:
        for optimiser, state in zip(self.optimisers, stored, strict=True):
            numbered = {int(number): moments for number, moments in state.items()}
            optimiser.load_state_dict(optimiser.state_dict() | {"state": numbered})
