"""A trained network as an acoustic model's scorer."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import linear

from asrfeat.acoustic.scorer import Scorer
from asrfeat.errors import InputError
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.spool import concatenated
from asrfeat.frontend.windows import overlapping_windows
from asrfeat.nets.bodies import Body
from asrfeat.parts.mapped import release
from asrfeat.runtime.precision import without_tf32

OUTPUTS_AT_ONCE = 1024


class NetworkScorer(Scorer, kind="network"):
    """A body and a linear output layer. It gives a frame of scores for every `body.stride` frames of features.

    An utterance's first and last frames stand in for those beyond it.

    Args:
        body: the network without its output layer.
        weights: the body's state dictionary.
        output_weight: with `output_bias`, the output layer, whose outputs are the scores.
        shifts: the body runs on the features moved by each of these frames, and its outputs are averaged.
        usual_misfit: as in `Scorer`. MMI weighs whole paths, so a pdf that no path could take at a frame is free to
            score above the right one.
    """

    def __init__(
        self,
        body: Body,
        weights: Mapping[str, Tensor],
        output_weight: Float[Tensor, "pdfs width"],
        output_bias: Float[Tensor, " pdfs"],
        shifts: Sequence[int] = (0,),
        usual_misfit: float = 0.0,
    ) -> None:
        super().__init__()
        if output_weight.ndim != 2 or output_bias.shape != output_weight.shape[:1]:
            raise InputError("an output layer needs a row of weights and a bias for each pdf")
        body.load_state_dict(weights, assign=True)
        self.body = body.requires_grad_(False).eval()
        self.output_weight, self.output_bias = output_weight, output_bias
        self.shifts = list(shifts)
        self.usual_misfit = usual_misfit

    @property
    def weights(self) -> dict[str, Tensor]:
        return dict(self.body.state_dict())

    @property
    def pdfs(self) -> int:
        return len(self.output_bias)

    @property
    def parameter_count(self) -> int:
        return sum(weight.numel() for weight in (*self.body.parameters(), self.output_weight, self.output_bias))

    @torch.no_grad()
    @without_tf32()
    def encode(self, features: Frames) -> Frames:
        stride, reach = self.body.stride, self.body.reach
        if features.dim != (inputs := getattr(self.body, "inputs", features.dim)):
            raise InputError(f"the network needs frames of {inputs} values, not {features.dim}")
        lengths = -(-features.lengths // stride)
        overlap = OUTPUTS_AT_ONCE // 16 * self.body.attends

        def parts() -> Iterator[Tensor]:
            yield self.output_weight[:0]
            for rows, outputs in zip(features.split(), lengths.tolist(), strict=True):
                for first, stop, kept in overlapping_windows(outputs, OUTPUTS_AT_ONCE, overlap):
                    around = torch.arange(stride * first - reach, stride * stop + reach, device=rows.device)
                    shifted = (around + around.new_tensor(self.shifts)[:, None]).clamp(0, len(rows) - 1)
                    yield self.body(rows[shifted].to(self.output_weight.dtype)).mean(0)[kept]
                release()

        return replace(features, values=concatenated(parts()), lengths=lengths, rate=features.rate / stride)

    def forward(self, features: Float[Tensor, "frames width"]) -> Float[Tensor, "frames pdfs"]:
        return linear(features, self.output_weight, self.output_bias)
