"""Training a body on chunks of speech, through the HMM or frame by frame."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor, nn
from torch.nn.functional import cross_entropy

from asrfeat.errors import InputError
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.spool import release
from asrfeat.hmm.low_rate import STRIDE, Numerators
from asrfeat.kernels.mmi import LatticeFreeMmi
from asrfeat.kernels.ragged import offsets, ranges
from asrfeat.nets.bodies import Body
from asrfeat.nets.hybrid import UNLABELLED
from asrfeat.nets.low_rate import Encoded, Projection
from asrfeat.nets.trainer import Dataset, OptimiserSettings, train_network

OUTPUTS = 50  # in a chunk
SPACING = 7  # frames between the starts of training chunks, so that each of the three phases occurs
GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly between whole numbers


@dataclass(frozen=True)
class Supervised:
    frames: Frames
    numerators: Numerators


class _Chunks:
    """Each is as long as its utterance allows. Those that would overhang an end are moved in, so the ends are seen.

    Each is read at a pace of its own, within `tempo` of one.
    """

    def __init__(self, speech: Supervised, body: Body, spacing: int, labelled: bool, tempo: float = 0.0) -> None:
        self.speech, self.body, self.labelled, self.tempo, frames = speech, body, labelled, tempo, speech.frames
        usable, size = np.unique(speech.numerators.phones.utterance), STRIDE * OUTPUTS
        lengths, self.bounds = frames.lengths[usable], offsets(frames.lengths)
        counts = -(-lengths // spacing)
        starts = spacing * ranges(0 * counts, counts) - (size - spacing) // 2
        self.utterance = np.repeat(usable, counts)
        self.first = self.bounds[self.utterance] + starts.clip(0, np.repeat((lengths - size).clip(min=0), counts))

    def contents(self) -> Any:
        return self.speech, self.body, self.labelled, self.tempo, self.first

    def __call__(self, rows: Int[Tensor, " batch"]) -> tuple[Tensor, Any]:
        frames, numerators, reach = self.speech.frames, self.speech.numerators, self.body.reach
        first, utterance = self.first[own := rows.cpu().numpy()], self.utterance[own]
        low, high = self.bounds[utterance], self.bounds[utterance + 1]
        pace = 1 + self.tempo * (2 * (own * GOLDEN % 1) - 1)
        around = first[:, None] + pace[:, None] * np.arange(-reach, STRIDE * OUTPUTS + reach)
        around = around.clip(low[:, None], high[:, None] - 1)
        before, after = (frames.values[frames.index(way(around).astype(np.int64))] for way in (np.floor, np.ceil))
        inputs = before.lerp_(after, before.new_tensor(around % 1)[..., None])
        lengths = np.minimum(((high - first) / pace + 1) // STRIDE, OUTPUTS).astype(np.int64)
        release()
        if self.labelled:
            real = np.arange(OUTPUTS) < lengths[:, None]
            return inputs, frames.index(np.where(real, numerators.labels(first, OUTPUTS, pace), UNLABELLED))
        return inputs, (*numerators.of(first, utterance, lengths, pace), torch.from_numpy(lengths))


class _Network(nn.Module):
    """In training, `masking` is the share of a chunk's columns that are zeroed, and the most of its frames."""

    def __init__(self, body: Body, width: int, pdfs: int, heads: int, masking: float) -> None:
        super().__init__()
        self.body, self.masking = body, masking
        self.heads = nn.ParameterList(torch.zeros(pdfs, width + 1) for _ in range(heads))  # the last column is the bias

    def extra_repr(self) -> str:
        return f"masking={self.masking}"

    def forward(self, x: Float[Tensor, "batch frames dim"]) -> list[Float[Tensor, "batch outputs pdfs"]]:
        if self.training and self.masking:
            (batch, _, dim), time = x.shape, torch.linspace(0, 1, x.shape[1])[:, None]
            centre, width = torch.rand(2, batch, 1, 1)
            kept = ((time - centre).abs() > self.masking * width / 2) & (torch.rand(batch, 1, dim) >= self.masking)
            x = x * kept.to(x.device)
        hidden = self.body(x)
        return [nn.functional.linear(hidden, head[:, :-1], head[:, -1]) for head in self.heads]


@dataclass(frozen=True)
class _Sequences:
    mmi: LatticeFreeMmi

    def contents(self) -> Any:
        return self.mmi.denominator.graph, self.mmi.l2, self.mmi.cross_entropy

    def __call__(self, outputs: Any, targets: Any) -> Float[Tensor, ""]:
        if not outputs[0].detach().sum().isfinite():
            raise InputError("a network's outputs are not finite; lower its learning_rate")
        graphs, windows, lengths = targets
        return self.mmi(outputs[0], graphs, lengths, windows, *outputs[1:])


def _frames_loss(outputs: Any, labels: Int[Tensor, "batch outputs"]) -> Float[Tensor, ""]:
    return cross_entropy(outputs[0].flatten(0, 1), labels.flatten(), reduction="sum") / labels.numel()


def train_body(
    body: Body,
    pdfs: int,
    train: Supervised,
    dev: Supervised,
    mmi: LatticeFreeMmi | None,
    descent: OptimiserSettings,
    masking: float,
    tempo: float,
    seed: int,
) -> tuple[Encoded, Projection]:
    """With no `mmi`, by cross-entropy on the aligned pdfs. Sizes count chunks, and an epoch is one pass by default."""
    values, frames = train.frames.values, STRIDE * OUTPUTS + 2 * body.reach
    with torch.no_grad():
        shape = body.to(values.device).eval()(values.new_zeros(2, frames, train.frames.dim)).shape
    if len(shape) != 3 or shape[:2] != (2, OUTPUTS):
        raise InputError(
            f"the network {body.kind} has a reach of {body.reach}, so [2, {frames}, {train.frames.dim}] should become "
            f"[2, {OUTPUTS}, width], and not {list(shape)}"
        )
    network = _Network(body, shape[2], pdfs, 2 if mmi and mmi.cross_entropy else 1, masking).to(values.device)
    chunks = _Chunks(train, body, SPACING, not mmi, tempo), _Chunks(dev, body, STRIDE * OUTPUTS, not mmi)
    one_pass = max(1, len(chunks[0].first) * SPACING // (STRIDE * OUTPUTS))
    examples, held_out = (Dataset(len(own.first), own) for own in chunks)
    descent, loss = (
        replace(descent, epoch_size=descent.epoch_size or one_pass),
        _Sequences(mmi) if mmi else _frames_loss,
    )
    network = train_network(network, loss, examples, held_out, descent, seed).network
    weight, bias = network.heads[0].data[:, :-1].contiguous(), network.heads[0].data[:, -1]
    return Encoded(network.body, network.body.state_dict(), (-1, 0, 1)), Projection(
        weight, bias if mmi else bias - _log_priors(train, pdfs).to(bias)
    )


def _log_priors(speech: Supervised, pdfs: int) -> Float[Tensor, " pdfs"]:
    phones = speech.numerators.phones
    outputs = (phones.end - phones.start) / STRIDE
    shares = np.column_stack([outputs.clip(max=1), (outputs - 1).clip(min=0)])
    count = np.bincount(speech.numerators.pdfs.ravel(), shares.ravel(), pdfs)
    count += 0.1 * count.mean()  # as in the hybrid, a rare pdf is not to be favoured much
    return torch.from_numpy(np.log(count / count.sum()))
