"""A perceptron with one hidden layer."""

import math

import torch
from jaxtyping import Float
from torch import Tensor, nn

from asrfeat.parts.part import Part


class Mlp(Part, kind="mlp"):
    """Sigmoid hidden units and linear outputs: the softmax or the sigmoid belongs to the loss.

    Weights with a leading axis make a bank of networks, each with its own inputs, that runs as one batched product.

    Args:
        hidden_weight: [*bank, inputs, hidden].
        hidden_bias: [*bank, 1, hidden].
        output_weight: [*bank, hidden, outputs].
        output_bias: [*bank, 1, outputs].
    """

    def __init__(
        self,
        hidden_weight: Float[Tensor, "*bank inputs hidden"],
        hidden_bias: Float[Tensor, "*bank 1 hidden"],
        output_weight: Float[Tensor, "*bank hidden outputs"],
        output_bias: Float[Tensor, "*bank 1 outputs"],
    ) -> None:
        super().__init__()
        self.hidden_weight = nn.Parameter(hidden_weight, requires_grad=False)
        self.hidden_bias = nn.Parameter(hidden_bias, requires_grad=False)
        self.output_weight = nn.Parameter(output_weight, requires_grad=False)
        self.output_bias = nn.Parameter(output_bias, requires_grad=False)

    @staticmethod
    def random(inputs: int, hidden: int, outputs: int, seed: int = 0, bank: int | None = None) -> "Mlp":
        generator = torch.Generator().manual_seed(seed)
        bank_shape = () if bank is None else (bank,)

        def layer(rows: int, columns: int) -> tuple[Tensor, Tensor]:
            weight = torch.randn(*bank_shape, rows, columns, generator=generator) / math.sqrt(rows)
            return weight, torch.zeros(*bank_shape, 1, columns)

        return Mlp(*layer(inputs, hidden), *layer(hidden, outputs))

    @property
    def parameter_count(self) -> int:
        return sum(parameter.numel() for parameter in self.parameters())

    def forward(self, inputs: Float[Tensor, "*bank batch inputs"]) -> Float[Tensor, "*bank batch outputs"]:
        hidden = (inputs @ self.hidden_weight).add_(self.hidden_bias).sigmoid_()
        return (hidden @ self.output_weight).add_(self.output_bias)
