"""The loss of Povey and others, "Purely sequence-trained neural networks for ASR based on lattice-free MMI"."""

import math

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor, nn

from asrfeat.errors import InputError
from asrfeat.kernels.checks import as_tensor
from asrfeat.kernels.eager import eager
from asrfeat.kernels.gradients import with_gradients
from asrfeat.kernels.graph import Graph, Structure
from asrfeat.kernels.mmi_sums import MmiBatch, Objective, mmi_sums
from asrfeat.kernels.ragged import offsets
from asrfeat.kernels.shared_graph import SharedGraph

AVERAGED_FRAMES = 100  # frames over which the denominator's initial probabilities are averaged, as in section 2.3


class LatticeFreeMmi(nn.Module):
    """The LF-MMI loss: log P(scores | denominator) - log P(scores | numerator), with the regularisers of section 2.7.

    Args:
        denominator: one graph, which all utterances share. Its weights are constants.
        leak: the leaky-HMM coefficient. From every emitting state of the denominator, a path may jump with this
            probability to any emitting state, which is chosen by its initial probability. With 0 there is no leak.
        chunks: whether the utterances are chunks cut from longer ones. A path of the denominator then starts in any
            emitting state, by its initial probability, and ends in any.
        l2: the weight of half the sum of the squared scores.
        cross_entropy: the weight of the cross-entropy of a second output against the numerators' posteriors.
    """

    def __init__(
        self, denominator: Graph, leak: float = 0.1, chunks: bool = False, l2: float = 5e-5, cross_entropy: float = 0.1
    ) -> None:
        super().__init__()
        if len(denominator) != 1 or not min(leak, l2, cross_entropy) >= 0:
            raise InputError("the denominator must be one graph, and leak, l2 and cross_entropy at least 0")
        if leak or chunks:
            denominator = _with_hub(denominator, leak, chunks)
        self.denominator = SharedGraph(denominator)
        self.l2 = l2
        self.cross_entropy = cross_entropy
        self._no_path: int | Tensor = 0

    @property
    def no_path(self) -> int:
        """The number of utterances in the latest call that had no path, and so added nothing."""
        return int(self._no_path)

    def forward(
        self,
        scores: Float[Tensor, "batch frames pdfs"],
        numerators: Graph,
        lengths: Int[Tensor, " batch"] | None = None,
        windows: Int[Tensor, "states 2"] | None = None,
        second: Float[Tensor, "batch frames pdfs"] | None = None,
    ) -> Float[Tensor, ""]:
        """The loss, summed over the batch and divided by the number of frames.

        An utterance with no path through one of its two graphs adds nothing to the loss, to its gradient or to the
        number of frames. Scores in half precision give a loss in float32.

        Args:
            scores: [batch, frames, pdfs], the network's output, which is taken as log-likelihoods.
            numerators: one graph for each utterance.
            lengths: [batch], the number of frames of each utterance. By default none is padded.
            windows: [states, 2], for each state of the numerators, the first frame that it may emit and one past the
                last. By default a state may emit any frame.
            second: [batch, frames, pdfs], the logits of the output that learns by cross-entropy, if there is one.
        """
        scores = _at_least_float32(as_tensor(scores, "scores"))
        second = None if second is None or not self.cross_entropy else as_tensor(second, "second").to(scores.dtype)
        windows = None if windows is None else as_tensor(windows, "windows")
        batch = MmiBatch(scores, numerators, lengths, windows, second)
        return self._compiled_loss(batch) if torch.compiler.is_compiling() else self._loss(batch)

    @eager
    def _loss(self, batch: MmiBatch) -> Float[Tensor, ""]:
        numerators = batch.numerators.to(batch.scores.device)
        objective = Objective(self.denominator, self.l2, self.cross_entropy)
        with_arcs = numerators.weight.requires_grad
        loss, gradients, self._no_path, arcs = mmi_sums(objective, batch._replace(numerators=numerators), with_arcs)

        def backward(gradient: Float[Tensor, ""], in_outputs: Tensor) -> tuple[Tensor | None, ...]:
            return None if arcs is None else gradient * arcs, *(gradient * in_outputs)

        outputs = [batch.scores, batch.second][: len(gradients)]
        return with_gradients(loss, [numerators.weight, *outputs], gradients, backward)

    def _compiled_loss(self, batch: MmiBatch) -> Float[Tensor, ""]:
        from asrfeat.kernels.operators import as_arrays, lattice_free_mmi

        weight = batch.numerators.weight.to(batch.scores.device)
        lengths = None if batch.lengths is None else torch.as_tensor(batch.lengths)
        numerators = weight, as_arrays(batch.numerators.structure), lengths, batch.windows
        denominator = self.denominator.graph.weight, as_arrays(self.denominator.graph.structure)
        settings = self.l2, self.cross_entropy, weight.requires_grad
        loss, _, self._no_path, _ = lattice_free_mmi(batch.scores, batch.second, *numerators, *denominator, *settings)
        return loss


def _at_least_float32(values: Tensor) -> Tensor:
    """Half precision becomes float32, since sums over a batch overflow in float16."""
    return values.float() if values.dtype in (torch.float16, torch.bfloat16) else values


def _with_hub(graph: Graph, leak: float, chunks: bool) -> Graph:
    """The denominator with three more null states: a new start, a hub and a new final state.

    The hub leads to every emitting state, by its initial probability. A leak is an arc into the hub, and a chunk's
    paths start there.
    """
    structure = graph.structure
    graph = graph.with_weight(graph.weight.detach().cpu().double())
    emitting = np.flatnonzero(structure.pdf >= 0)
    size = len(structure.pdf)

    # The new start is state 0, so the number of every old state goes up by one.
    start = 0
    old_start = 1
    old_final = size
    hub = size + 1
    final = size + 2
    new_emitting = emitting + 1
    groups = [
        _arcs(structure.source + 1, structure.target + 1, graph.weight.numpy()),
        _arcs(hub, new_emitting, _initial_log_probabilities(graph, emitting)),
        _arcs(start, hub if chunks else old_start, 0.0),
        _arcs(new_emitting if chunks else old_final, final, 0.0),
    ]
    if leak:
        groups.append(_arcs(new_emitting, hub, math.log(leak)))
    source, target, weight = map(np.concatenate, zip(*groups, strict=True))
    pdf = np.concatenate([[Graph.NULL], structure.pdf, [Graph.NULL] * 2])
    return Graph(Structure(np.array([len(pdf)]), pdf, source, target), torch.from_numpy(weight))


def _arcs(source: np.ndarray | int, target: np.ndarray | int, weight: np.ndarray | float) -> list[np.ndarray]:
    """The three columns of a group of arcs. A scalar is repeated for every arc."""
    return [column.ravel() for column in np.broadcast_arrays(source, target, weight)]


def _initial_log_probabilities(graph: Graph, emitting: Int[np.ndarray, " emitting"]) -> Float[np.ndarray, " emitting"]:
    """The log probability of each emitting state, averaged over the first frames of the graph's paths."""
    structure = graph.structure
    probability = graph.weight.exp().numpy()
    # Within a frame, the arcs into null states are followed level by level, and those into emitting states last.
    last_stage = structure.level.max() + 1
    stage = np.where(structure.pdf < 0, structure.level, last_stage)[structure.target]
    bounds = offsets(np.bincount(stage, minlength=last_stage + 1))
    *into_nulls, into_emitting = np.split(np.argsort(stage, kind="stable"), bounds[1:-1])

    def follow(arcs: np.ndarray, alpha: np.ndarray) -> np.ndarray:
        return np.bincount(structure.target[arcs], alpha[structure.source[arcs]] * probability[arcs], len(alpha))

    alpha = np.zeros(len(structure.pdf))
    alpha[0] = 1.0
    average = np.zeros(len(structure.pdf))
    for _ in range(AVERAGED_FRAMES):
        for arcs in into_nulls:
            alpha = alpha + follow(arcs, alpha)
        alpha = follow(into_emitting, alpha)
        alpha = alpha / max(alpha.sum(), 1e-300)
        average += alpha
    return np.log((average[emitting] / max(average.sum(), 1e-300)).clip(min=1e-12))
