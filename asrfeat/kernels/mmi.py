"""The loss of Povey and others, "Purely sequence-trained neural networks for ASR based on lattice-free MMI"."""

import math

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor, nn

from asrfeat.errors import InputError
from asrfeat.kernels.checks import as_tensor
from asrfeat.kernels.eager import eager
from asrfeat.kernels.graph import Graph, Structure
from asrfeat.kernels.layers import forward_backward, frame_counts, with_gradients
from asrfeat.kernels.ragged import offsets, ranges
from asrfeat.kernels.shared_graph import SharedGraph

SETTLING = 100  # frames over which the denominator's states are averaged, as in section 2.3


class LatticeFreeMmi(nn.Module):
    """log P(scores | denominator) - log P(scores | numerator), with the regularisers of section 2.7, for each frame.

    With probability `leak`, a path of the denominator jumps to any state. With `chunks`, it starts and ends in any,
    as a piece that is cut from an utterance does. `l2` weighs half the squared scores, and `cross_entropy` the loss of
    a second output against the numerator's posteriors.

    After each call, `no_path` is the number of its utterances that had no path, and so added nothing.
    """

    def __init__(
        self, denominator: Graph, leak: float = 0.1, chunks: bool = False, l2: float = 5e-5, cross_entropy: float = 0.1
    ) -> None:
        super().__init__()
        if len(denominator) != 1 or not min(leak, l2, cross_entropy) >= 0:
            raise InputError("the denominator must be one graph, and leak, l2 and cross_entropy at least 0")
        self.denominator = SharedGraph(_opened(denominator, leak, chunks) if leak or chunks else denominator)
        self.l2, self.cross_entropy = l2, cross_entropy
        self.no_path = 0

    @eager
    def forward(
        self,
        scores: Float[Tensor, "batch frames pdfs"],
        numerators: Graph,
        lengths: Int[Tensor, " batch"] | None = None,
        windows: Int[Tensor, "states 2"] | None = None,
        second: Float[Tensor, "batch frames pdfs"] | None = None,
    ) -> Float[Tensor, ""]:
        """`windows` has the first frame that each state of the numerators may take, and one past the last.

        An utterance with no path through either graph adds nothing to the loss or to its gradient. Scores in half
        precision give a loss in float32.
        """
        scores = _widened(as_tensor(scores, "scores"))
        second = None if second is None else _widened(as_tensor(second, "second"))
        windows = None if windows is None else as_tensor(windows, "windows")
        with torch.autocast(scores.device.type, enabled=False):
            return self._loss(scores, numerators, lengths, windows, second)

    def _loss(
        self,
        scores: Float[Tensor, "batch frames pdfs"],
        numerators: Graph,
        lengths: Int[Tensor, " batch"] | None,
        windows: Int[Tensor, "states 2"] | None,
        second: Float[Tensor, "batch frames pdfs"] | None,
    ) -> Float[Tensor, ""]:
        numerators = numerators.to(scores.device)
        counts = torch.as_tensor(frame_counts(numerators, scores, lengths), device=scores.device)
        if len(numerators) != len(scores) or (second is not None and second.shape != scores.shape):
            raise InputError(f"each of the {len(scores)} utterances needs a numerator, and `second` the scores' shape")
        by_state, columns, limits = _by_state(numerators, windows)
        time = torch.arange(scores.shape[1], device=scores.device)[:, None]
        columns = columns[:, None].expand(-1, len(time), -1)
        allowed = (limits[:, None, :, 0] <= time) & (time < limits[:, None, :, 1])
        wanted = forward_backward(by_state, scores.gather(2, columns).where(allowed, -math.inf), counts)
        total = with_gradients(scores, *self.denominator.sums(scores.detach(), counts))

        usable = wanted.log_likelihood.isfinite() & total.isfinite()
        loss, real = (total - wanted.log_likelihood).where(usable, 0.0).sum(), (time < counts[:, None, None])
        real = real & usable[:, None, None]
        # Chunks are seldom padded, and a mask costs a pass over the scores each way.
        padded = not (real.numel() and real.all())
        if self.l2:
            plain = not padded and scores.detach().amin() > -math.inf
            counted = (scores if plain else scores.where(real & (scores > -math.inf), 0.0)).flatten()
            loss = loss + self.l2 / 2 * counted.dot(counted)
        if self.cross_entropy and second is not None:
            second = second.where(real, 0.0) if padded else second
            loss = loss + self.cross_entropy * _cross_entropy(second, columns, wanted.pdfs.where(real, 0.0))
        self.no_path = int((~usable).sum())
        return (loss / real.sum().clamp(min=1)).to(scores.dtype)


def _widened(values: Tensor) -> Tensor:
    """Sums over a batch overflow in float16."""
    return values.float() if values.dtype in (torch.float16, torch.bfloat16) else values


def _cross_entropy(
    second: Float[Tensor, "batch frames pdfs"],
    columns: Int[Tensor, "batch frames states"],
    posteriors: Float[Tensor, "batch frames states"],
) -> Float[Tensor, ""]:
    """`columns` has the pdf of each state. A pdf that is masked with -inf costs nothing while no path takes it."""
    logs = second.log_softmax(2).gather(2, columns)
    loss = -(posteriors * logs.where(posteriors > 0, 0.0)).sum()
    if not loss.isfinite():
        if not second.max() < math.inf:
            raise InputError("`second` holds NaN or +inf")
        raise InputError("`second` is -inf for a pdf that a numerator takes; mask that pdf in the scores too")
    return loss


def _by_state(graphs: Graph, windows: Tensor | None) -> tuple[Graph, Int[Tensor, "batch most"], Tensor]:
    """The graphs with a column of scores for each state, the pdf in each column, and its window."""
    structure, device = graphs.structure, graphs.weight.device
    sizes = np.diff(structure.first_state)
    if windows is not None and tuple(windows.shape) != (len(structure.pdf), 2):
        raise InputError(f"the numerators have {len(structure.pdf)} states, and the windows {list(windows.shape)}")
    owner, local = np.repeat(np.arange(len(sizes)), sizes), ranges(0 * sizes, sizes)
    columns = torch.zeros(len(sizes), sizes.max(), dtype=torch.int64, device=device)
    limits = columns.new_tensor([0, 2**62]).repeat(*columns.shape, 1)
    columns[owner, local] = torch.as_tensor(structure.pdf.clip(min=0), device=device).long()
    if windows is not None:
        limits[owner, local] = windows.to(limits)
    own = Structure(sizes, np.where(structure.pdf < 0, Graph.NULL, local), structure.source, structure.target)
    return Graph(own, graphs.weight), columns, limits


def _opened(graph: Graph, leak: float, chunks: bool) -> Graph:
    """Between a new start and a new end, and with one more null state, which leads to every emitting state."""
    structure, graph = graph.structure, graph.with_weight(graph.weight.detach().cpu().double())
    emitting, size = np.flatnonzero(structure.pdf >= 0), len(structure.pdf)
    hub, final, inner = size + 1, size + 2, emitting + 1
    groups = [
        (structure.source + 1, structure.target + 1, graph.weight.numpy()),
        (hub, inner, _settled(graph, emitting)),
        (0, hub if chunks else 1, 0.0),
        (inner if chunks else size, final, 0.0),
        *([(inner, hub, math.log(leak))] if leak else []),
    ]
    source, target, weight = map(np.concatenate, zip(*(_alike(*group) for group in groups), strict=True))
    pdf = np.concatenate([[Graph.NULL], structure.pdf, [Graph.NULL] * 2])
    return Graph(Structure(np.array([len(pdf)]), pdf, source, target), torch.from_numpy(weight))


def _alike(*columns: object) -> list[np.ndarray]:
    return [column.ravel() for column in np.broadcast_arrays(*columns)]  # type: ignore[arg-type]


def _settled(graph: Graph, emitting: Int[np.ndarray, " emitting"]) -> Float[np.ndarray, " emitting"]:
    """The log probability of each emitting state, averaged over the first frames of the graph's paths."""
    structure, probability = graph.structure, graph.weight.exp().numpy()
    level = np.where(structure.pdf < 0, structure.level, structure.level.max() + 1)[structure.target]
    steps = np.split(
        np.argsort(level, kind="stable"), offsets(np.bincount(level, minlength=structure.level.max() + 2))[1:-1]
    )
    alpha, average = np.zeros(len(structure.pdf)), np.zeros(len(structure.pdf))
    alpha[0] = 1.0
    for _ in range(SETTLING):
        for arcs in steps:
            arriving = np.bincount(
                structure.target[arcs], alpha[structure.source[arcs]] * probability[arcs], len(alpha)
            )
            alpha = arriving / max(arriving.sum(), 1e-300) if arcs is steps[-1] else alpha + arriving
        average += alpha
    return np.log((average[emitting] / max(average.sum(), 1e-300)).clip(min=1e-12))
