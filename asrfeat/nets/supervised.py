"""Training any body, under any criterion, to be the scorer of an acoustic model."""

from collections.abc import Sequence
from dataclasses import replace

import torch
from jaxtyping import Float
from torch import Tensor, nn

from asrfeat.errors import InputError
from asrfeat.nets.bodies import Body
from asrfeat.nets.criteria import Criterion, Outputs, Supervised
from asrfeat.nets.examples import Chunking, chunks, whole_utterances
from asrfeat.nets.masking import masked
from asrfeat.nets.optimisers import OptimiserSettings
from asrfeat.nets.scorer import NetworkScorer
from asrfeat.nets.trainer import train_network

SPACING = 7  # frames between the starts of training chunks; a prime, so that every phase of a stride occurs
MASKING_PERIOD = 1.5  # seconds of an example, for each span that is masked
TRIAL_OUTPUTS = 10  # that a body's shapes are checked on


class _WithOutputLayers(nn.Module):
    """The last column of each output layer is its bias."""

    def __init__(self, body: Body, width: int, sizes: Sequence[int], masking: float, period: int) -> None:
        super().__init__()
        self.body, self.masking, self.period = body, masking, period
        self.heads = nn.ParameterList(torch.zeros(size, width + 1) for size in sizes)

    def extra_repr(self) -> str:
        return f"masking={self.masking}, period={self.period}"

    def forward(self, x: Float[Tensor, "batch frames dim"]) -> Outputs:
        if self.training and self.masking:
            x = masked(x, self.masking, self.period)
        hidden = self.body(x)
        hidden = hidden.to(self.heads[0].dtype)  # sums over paths need more precision than bfloat16 has
        with torch.autocast(x.device.type, enabled=False):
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
    """The optimiser's sizes count chunks, or the seconds of whole utterances. An epoch is one pass by default."""
    device = train.frames.values.device
    width = _output_width(body.to(device), train)
    period = train.frames.count(MASKING_PERIOD)
    network = _WithOutputLayers(body, width, criterion.output_sizes(pdfs), chunking.masking, period).to(device)
    undisturbed = Chunking(chunking.outputs)
    if chunking.outputs:
        chunk_frames = body.stride * chunking.outputs
        examples = chunks(train, body, criterion, chunking, SPACING)
        held_out = chunks(dev, body, criterion, undisturbed, chunk_frames)
        one_pass = max(1, int(examples.pooled(examples.size)) * SPACING // chunk_frames)
        optimiser = replace(optimiser, epoch_size=optimiser.epoch_size or one_pass)
    else:
        examples = whole_utterances(train, body, criterion, chunking)
        held_out = whole_utterances(dev, body, criterion, undisturbed)
    network = train_network(network, criterion, examples, held_out, optimiser, seed, body.kind).network

    head = network.heads[0].data
    bias = head[:, -1] - head.new_tensor(criterion.log_priors(train, pdfs))
    phases = range(-(body.stride // 2), (body.stride + 1) // 2)  # training has shown it them all
    shifts = [0] if body.attends else phases
    return NetworkScorer(network.body, network.body.state_dict(), head[:, :-1].contiguous(), bias, shifts)


@torch.no_grad()
def _output_width(body: Body, speech: Supervised) -> int:
    values = speech.frames.values
    given = [2, body.stride * TRIAL_OUTPUTS + 2 * body.reach, speech.frames.dim]
    shape = body.eval()(values.new_zeros(given, dtype=torch.promote_types(values.dtype, torch.float32))).shape
    if len(shape) != 3 or shape[:2] != (2, TRIAL_OUTPUTS):
        raise InputError(
            f"the network {body.kind} has a reach of {body.reach}, so {given} should become "
            f"[2, {TRIAL_OUTPUTS}, width], and not {list(shape)}"
        )
    return shape[2]
