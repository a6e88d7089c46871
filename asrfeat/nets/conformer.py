"""Gulati and others, "Conformer: convolution-augmented transformer for speech recognition"."""

from typing import Annotated

import torch
from annotated_types import Interval
from jaxtyping import Float
from torch import Tensor, nn
from torch.nn.functional import glu, scaled_dot_product_attention, silu

from asrfeat.errors import InputError
from asrfeat.nets.bodies import Body, Count, Inputs
from asrfeat.nets.masking import dropped_units

Hidden = Float[Tensor, "batch outputs width"]
STEEPEST, FLATTEST = 0.5, 0.03  # of the heads' penalties for each output of distance


class Conformer(Body, kind="conformer"):
    """It differs from the paper's in three ways, which suit little speech and recordings of any length.

    A linear layer on stacked frames does the subsampling. Attention has no code of positions, but a penalty that grows
    with distance, as in Press and others, "Train short, test long". And every normalisation is a layer's.

    Args:
        inputs: the width of a frame.
        width: of each block.
        hidden: the width inside each feed-forward module.
        layers: the number of blocks.
        heads: of attention.
        kernel: the outputs that a block's convolution spans.
        dropout: the share of each module's output that training zeroes.
        stride: frames for each output.
    """

    attends = True
    reach = 2

    def __init__(
        self,
        inputs: Count,
        width: Count,
        hidden: Count,
        layers: Count,
        heads: Count,
        kernel: Count,
        dropout: Annotated[float, Interval(ge=0, lt=1)],
        stride: Count = 3,
    ) -> None:
        super().__init__()
        if width % heads or kernel % 2 == 0:
            raise InputError(f"a conformer's heads must divide its width, {width}, and its kernel must be odd")
        self.inputs, self.width, self.hidden, self.layers = inputs, width, hidden, layers
        self.heads, self.kernel, self.dropout, self.stride = heads, kernel, dropout, stride
        self.window = stride + 2 * self.reach
        self.first = nn.Sequential(nn.Linear(self.window * inputs, hidden), nn.SiLU(), nn.Linear(hidden, width))
        self.blocks = nn.ModuleList(_Block(width, hidden, heads, kernel, dropout) for _ in range(layers))

    def forward(self, x: Inputs) -> Hidden:
        x = self.first(x.unfold(1, self.window, self.stride).flatten(2))
        time = torch.arange(x.shape[1], device=x.device)
        slopes = STEEPEST * (FLATTEST / STEEPEST) ** torch.linspace(0, 1, self.heads, device=x.device)
        penalty = -slopes[None, :, None, None] * (time - time[:, None]).abs()
        penalty = penalty.clamp(min=-30)  # smaller probabilities are slow to compute with
        for block in self.blocks:
            x = block(x, penalty)
        return x


class _Block(nn.Module):
    def __init__(self, width: int, hidden: int, heads: int, kernel: int, dropout: float) -> None:
        super().__init__()
        self.heads, self.dropout = heads, dropout
        self.before, self.after = (
            nn.Sequential(nn.LayerNorm(width), nn.Linear(width, hidden), nn.SiLU(), nn.Linear(hidden, width))
            for _ in range(2)
        )
        self.into_attention = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, 3 * width))
        self.out_of_attention = nn.Linear(width, width)
        self.into_convolution = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, 2 * width))
        self.convolution = nn.Conv1d(width, width, kernel, padding=kernel // 2, groups=width)
        self.convolution_norm = nn.LayerNorm(width)
        self.out_of_convolution = nn.Linear(width, width)
        self.norm = nn.LayerNorm(width)

    def forward(self, x: Hidden, penalty: Float[Tensor, "1 heads outputs outputs"]) -> Hidden:
        x = x + self._dropped(self.before(x)) / 2
        query, key, value = self.into_attention(x).unflatten(2, (3, self.heads, -1)).permute(2, 0, 3, 1, 4)
        attended = scaled_dot_product_attention(query, key, value, penalty.to(query.dtype))
        x = x + self._dropped(self.out_of_attention(attended.transpose(1, 2).flatten(2)))
        convolved = self.convolution(glu(self.into_convolution(x)).mT).mT
        x = x + self._dropped(self.out_of_convolution(silu(self.convolution_norm(convolved))))
        return self.norm(x + self._dropped(self.after(x)) / 2)

    def _dropped(self, x: Hidden) -> Hidden:
        return dropped_units(x, self.dropout) if self.training else x
