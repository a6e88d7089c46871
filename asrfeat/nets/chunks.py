"""Training any body, under any criterion, on chunks of speech."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor, nn

from asrfeat.errors import InputError
from asrfeat.frontend.spool import release
from asrfeat.hmm.low_rate import Chunks
from asrfeat.kernels.ragged import offsets, ranges
from asrfeat.nets.bodies import Body
from asrfeat.nets.criteria import Criterion, Outputs, Supervised
from asrfeat.nets.scorer import NetworkScorer
from asrfeat.nets.trainer import Dataset, OptimiserSettings, train_network

SPACING = 7  # frames between the starts of training chunks; a prime, so that every phase of a stride occurs
GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly between whole numbers


@dataclass(frozen=True)
class Chunking:
    """How training speech is cut and disturbed.

    Attributes:
        outputs: in a chunk.
        masking: the share of a chunk's columns that are zeroed, and the most of its frames.
        tempo: each chunk is read up to this much faster or slower.
    """

    outputs: int
    masking: float = 0.0
    tempo: float = 0.0


class _Examples:
    """Each is as long as its utterance allows. Those that would overhang an end are moved in, so the ends are seen."""

    def __init__(self, speech: Supervised, body: Body, criterion: Criterion, chunking: Chunking, spacing: int) -> None:
        self.speech, self.body, self.criterion, self.chunking = speech, body, criterion, chunking
        self.bounds = offsets(speech.frames.lengths)
        usable = speech.supervision.utterances
        size = body.stride * chunking.outputs
        lengths = speech.frames.lengths[usable]
        counts = -(-lengths // spacing)
        starts = spacing * ranges(0 * counts, counts) - (size - spacing) // 2
        self.utterance = np.repeat(usable, counts)
        self.first = self.bounds[self.utterance] + starts.clip(0, np.repeat((lengths - size).clip(min=0), counts))

    def contents(self) -> Any:
        return self.speech, self.body, self.chunking, self.first

    def __call__(self, rows: Int[Tensor, " batch"]) -> tuple[Tensor, Any]:
        frames, outputs = self.speech.frames, self.chunking.outputs
        stride, reach = self.body.stride, self.body.reach
        numbers = rows.cpu().numpy()
        first, utterance = self.first[numbers], self.utterance[numbers]
        low, high = self.bounds[utterance], self.bounds[utterance + 1]
        pace = 1 + self.chunking.tempo * (2 * (numbers * GOLDEN % 1) - 1)

        places = first[:, None] + pace[:, None] * np.arange(-reach, stride * outputs + reach)
        places = places.clip(low[:, None], high[:, None] - 1)
        before = frames.values[frames.index(np.floor(places).astype(np.int64))]
        after = frames.values[frames.index(np.ceil(places).astype(np.int64))]
        inputs = before.lerp_(after, before.new_tensor(places % 1)[..., None])
        release()
        lengths = np.minimum(((high - first) / pace + stride // 2) // stride, outputs).astype(np.int64)
        return inputs, self.criterion.targets(self.speech, Chunks(first, utterance, lengths, pace), outputs)


class _WithOutputLayers(nn.Module):
    def __init__(self, body: Body, width: int, pdfs: int, layers: int, masking: float) -> None:
        super().__init__()
        self.body, self.masking = body, masking
        self.heads = nn.ParameterList(
            torch.zeros(pdfs, width + 1) for _ in range(layers)
        )  # the last column is the bias

    def extra_repr(self) -> str:
        return f"masking={self.masking}"

    def forward(self, x: Float[Tensor, "batch frames dim"]) -> Outputs:
        if self.training and self.masking:
            batch, frames, dim = x.shape
            time = torch.linspace(0, 1, frames)[:, None]
            centre, width = torch.rand(2, batch, 1, 1)
            kept = ((time - centre).abs() > self.masking * width / 2) & (torch.rand(batch, 1, dim) >= self.masking)
            x = x * kept.to(x.device)
        hidden = self.body(x)
        return [nn.functional.linear(hidden, head[:, :-1], head[:, -1]) for head in self.heads]


def train_scorer(
    body: Body,
    pdfs: int,
    train: Supervised,
    dev: Supervised,
    criterion: Criterion,
    chunking: Chunking,
    optimiser: OptimiserSettings,
    seed: int,
) -> NetworkScorer:
    """The optimiser's sizes count chunks, and an epoch is one pass over the speech by default."""
    device = train.frames.values.device
    width = _output_width(body.to(device), train, chunking.outputs)
    network = _WithOutputLayers(body, width, pdfs, criterion.output_layers, chunking.masking).to(device)
    chunk_frames = body.stride * chunking.outputs
    examples = _Examples(train, body, criterion, chunking, SPACING)
    held_out = _Examples(dev, body, criterion, Chunking(chunking.outputs), chunk_frames)
    one_pass = max(1, len(examples.first) * SPACING // chunk_frames)
    optimiser = replace(optimiser, epoch_size=optimiser.epoch_size or one_pass)
    datasets = Dataset(len(examples.first), examples), Dataset(len(held_out.first), held_out)
    network = train_network(network, criterion, *datasets, optimiser, seed).network

    head = network.heads[0].data
    bias = head[:, -1] - head.new_tensor(criterion.log_priors(train, pdfs))
    phases = range(-(body.stride // 2), (body.stride + 1) // 2)  # training has shown it them all
    return NetworkScorer(network.body, network.body.state_dict(), head[:, :-1].contiguous(), bias, phases)


@torch.no_grad()
def _output_width(body: Body, speech: Supervised, outputs: int) -> int:
    given = [2, body.stride * outputs + 2 * body.reach, speech.frames.dim]
    shape = body.eval()(speech.frames.values.new_zeros(given)).shape
    if len(shape) != 3 or shape[:2] != (2, outputs):
        raise InputError(
            f"the network {body.kind} has a reach of {body.reach}, so {given} should become "
            f"[2, {outputs}, width], and not {list(shape)}"
        )
    return shape[2]
