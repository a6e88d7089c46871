"""The parts of `asrfeat gpu` that time whole training steps, and CTC beside torch's own. Their input is random."""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch
import torchaudio.functional
from torch import Tensor
from torch.nn.functional import ctc_loss

from asrfeat.emissions.gmm import Gmm
from asrfeat.frontend.frames import Frames
from asrfeat.hmm.acceptor import sequence
from asrfeat.hmm.compile import compile_graphs
from asrfeat.hmm.em import Schedule, expect, maximise
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.topology import left_to_right
from asrfeat.kernels import Graph, LatticeFreeMmi, forward_backward, viterbi
from asrfeat.kernels.trials import error, trigram_sized, warm_time
from asrfeat.nets.bodies import Tdnn

Step = Callable[[], Tensor]
SAME_STEP = 1e-2  # the largest `error` between the devices; a GPU's matrix products round differently
SAME_CTC = 1e-2  # the same between our gradient and torch's, which sums its paths in single precision
DIM = 40


def training_steps(device: torch.device, small: bool, rounds: int, gains: dict[str, float]) -> bool:
    """Whether each step gives the CPU's result. How many times as fast it is goes into `gains`."""
    agree = []
    for name, make in (("a Baum-Welch pass", _baum_welch), ("an LF-MMI step", _lfmmi)):
        results, seconds = [], []
        for where in (torch.device("cpu"), device):
            step, size = make(where, small)
            results.append(step().cpu())  # before a network has learnt anything
            seconds.append(warm_time(step, where, rounds)[1])
        agree.append(error(*results) <= SAME_STEP)
        times = f"CPU {seconds[0]:.3f} s, GPU {seconds[1]:.3f} s"
        print(f"{name}, {size}: {times}; they differ by {error(*results):.1e}", flush=True)
        if agree[-1]:
            gains[name] = seconds[0] / seconds[1]
    return all(agree)


def _baum_welch(device: torch.device, small: bool) -> tuple[Step, str]:
    """With the sizes of Mini LibriSpeech's model and sentences. Frames are drawn from their states, so beams prune."""
    units, gaussians, utterances, phones = (3, 2, 2, 2) if small else (750, 8, 400, 130)
    random = np.random.default_rng(0)
    pdfs = 3 * units
    centres = 0.7 * random.normal(size=(pdfs, DIM))
    means = torch.tensor(centres.repeat(gaussians, 0) + 0.3 * random.normal(size=(pdfs * gaussians, DIM))).float()
    weights = torch.full((len(means),), 1 / gaussians)
    parameters = torch.full((pdfs,), gaussians), weights, means, torch.ones_like(means), torch.full((DIM,), 0.01)
    gmm = Gmm(*(tensor.to(device) for tensor in parameters))  # type: ignore[arg-type]
    model = AcousticModel.of({str(unit): left_to_right(3) for unit in range(units)}, lambda _: gmm)

    said = random.integers(units, size=(utterances, phones))
    graphs = compile_graphs(model, [sequence(list(map(str, row))) for row in said])
    states = (3 * said[:, :, None] + np.arange(3).repeat(3)).reshape(utterances, -1)
    values = (torch.tensor(centres[row] + random.normal(size=(len(row), DIM))).float() for row in states)
    frames = Frames.of([rows.to(device) for rows in values])

    def step() -> Tensor:
        sums = expect(model, graphs, frames, Schedule(beam=120.0))
        maximise(model, sums)
        return torch.from_numpy(sums.log_likelihood)

    return step, f"{len(means)} Gaussians, {utterances} x {states.shape[1]} frames"


def _lfmmi(device: torch.device, small: bool) -> tuple[Step, str]:
    """The network and the batch of `emission=lfmmi`, without dropout, which each device would draw differently."""
    hidden, layers, chunks, outputs = (8, 1, 2, 3) if small else (384, 8, 32, 50)
    denominator, *_ = trigram_sized(torch.device("cpu"), small, torch.float32)
    pdfs = denominator.structure.pdfs
    body = Tdnn(DIM, hidden, hidden // 6, layers, hidden // 3, 0.0)
    network = torch.nn.Sequential(body, torch.nn.Linear(body.width, pdfs)).to(device)
    features = torch.randn(chunks, body.stride * outputs + 2 * body.reach, DIM).to(device)
    numerators = Graph.batch([Graph.ctc(row) for row in torch.randint(1, pdfs, (chunks, outputs // 3))])
    criterion = LatticeFreeMmi(denominator, chunks=True)
    optimiser = torch.optim.AdamW(network.parameters())

    def step() -> Tensor:
        loss = criterion(network(features), numerators)
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        return loss.detach()

    return step, f"{chunks} chunks of {outputs} outputs"


def ctc_beside_torch(device: torch.device, small: bool, rounds: int) -> bool:
    """The loss with its gradient, and alignment. Our graphs are built beforehand, as a data loader would build them."""
    batch, frames, length, tokens = (2, 5, 2, 4) if small else (32, 500, 100, 32)
    torch.manual_seed(0)
    labels = torch.randint(1, tokens, (batch, length))
    logits = torch.randn(batch, frames, tokens).to(device)
    graphs = Graph.batch([Graph.ctc(row) for row in labels]).to(device)
    labels = labels.to(device)
    scores = logits.log_softmax(2)

    def our_loss(log_probs: Tensor) -> Tensor:
        return -forward_backward(graphs, log_probs).log_likelihood.sum()

    def their_loss(log_probs: Tensor) -> Tensor:
        return ctc_loss(log_probs.transpose(0, 1), labels, [frames] * batch, [length] * batch, reduction="sum")  # type: ignore[arg-type]

    def with_gradient(loss_of: Callable[[Tensor], Tensor]) -> tuple[Tensor, Tensor]:
        given = logits.detach().requires_grad_()
        loss = loss_of(given.log_softmax(2))
        return loss.detach().float(), torch.autograd.grad(loss, given)[0]

    def their_alignment() -> Tensor:
        """It takes one utterance at a time."""
        pairs = zip(scores.split(1), labels.split(1), strict=True)
        return torch.stack([torchaudio.functional.forced_align(*pair)[1].sum() for pair in pairs])

    contests: dict[str, tuple[Callable[[], object], ...]] = {
        "torch's ctc_loss": (partial(with_gradient, our_loss), partial(with_gradient, their_loss)),
        "torchaudio's forced_align": (lambda: viterbi(graphs, scores).score.float(), their_alignment),
    }
    print(f"{batch} utterances of {frames} frames and {length} labels")
    agree = []
    for peer, both in contests.items():
        results, seconds = zip(*(warm_time(work, device, rounds) for work in both), strict=True)
        agree.append(error(*results) <= SAME_CTC)
        print(f"asrfeat {seconds[0]:.4f} s, {peer} {seconds[1]:.4f} s; they differ by {error(*results):.1e}")
    return all(agree)
