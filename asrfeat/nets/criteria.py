"""What a network learns from: the targets of each chunk of speech, and the loss on them."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor
from torch.nn.functional import cross_entropy

from asrfeat.errors import InputError
from asrfeat.frontend.frames import Frames
from asrfeat.hmm.flat_start import Transcripts
from asrfeat.hmm.low_rate import Chunks, Numerators
from asrfeat.kernels.graph import Graph
from asrfeat.kernels.layers import forward_backward
from asrfeat.kernels.mmi import LatticeFreeMmi
from asrfeat.kernels.ragged import offsets
from asrfeat.kernels.uploads import uploaded
from asrfeat.kernels.values import Posteriors

UNLABELLED = -100  # what `cross_entropy` leaves out
Table = Float[Tensor, "batch outputs pdfs"]
Outputs = list[Table]  # of each output layer


class Supervision(Protocol):
    """What is known of the pdfs in some speech."""

    @property
    def utterances(self) -> Int[np.ndarray, " usable"]:
        """Those of which anything is known."""


@dataclass(frozen=True)
class AlignedPdfs:
    """The supervision of a network that has an output for every frame of an alignment."""

    pdf: Int[np.ndarray, " frames"]  # or UNLABELLED
    utterances: Int[np.ndarray, " usable"]

    @staticmethod
    def of(frames: Frames, alignment: Posteriors) -> "AlignedPdfs":
        pdf = np.full(len(frames.values), UNLABELLED)
        pdf[alignment.frame.cpu().numpy()] = alignment.pdf.cpu().numpy()
        labelled_before = np.append(0, np.cumsum(pdf != UNLABELLED))
        return AlignedPdfs(pdf, np.flatnonzero(np.diff(labelled_before[offsets(frames.lengths)])))

    def labels(self, chunks: Chunks, outputs: int) -> Int[np.ndarray, "chunks outputs"]:
        rows = chunks.first[:, None] + chunks.pace[:, None] * np.arange(outputs)
        return self.pdf.take(rows.round().astype(np.int64), mode="clip")

    def counts(self, pdfs: int) -> Float[np.ndarray, " pdfs"]:
        return np.bincount(self.pdf[self.pdf != UNLABELLED], minlength=pdfs).astype(float)


class Supervised(NamedTuple):
    frames: Frames
    supervision: Supervision


class Criterion(Protocol):
    def output_sizes(self, pdfs: int) -> list[int]:
        """Of each output layer. The first gives the scores, and any other only helps the training."""

    def targets(self, speech: Supervised, chunks: Chunks, outputs: int) -> Any: ...

    def __call__(self, outputs: Outputs, targets: Any) -> Float[Tensor, ""]:
        """The mean loss of a batch."""

    def occupancy(self, scores: Table, targets: Any) -> Table:
        """P(pdf at output | supervision)."""

    def log_priors(self, speech: Supervised, pdfs: int) -> Float[np.ndarray, " pdfs"]:
        """What must be taken from the first output to make it a log-likelihood."""


class CrossEntropy:
    """Frame by frame. The posteriors are divided by the priors of the pdfs, as in Bourlard and Morgan's hybrid."""

    def contents(self) -> str:
        return "cross-entropy"

    def output_sizes(self, pdfs: int) -> list[int]:
        return [pdfs]

    def targets(self, speech: Supervised, chunks: Chunks, outputs: int) -> Int[Tensor, "chunks outputs"]:
        assert isinstance(speech.supervision, AlignedPdfs | Numerators)
        inside = np.arange(outputs) < chunks.lengths[:, None]
        return speech.frames.index(np.where(inside, speech.supervision.labels(chunks, outputs), UNLABELLED))

    def __call__(self, outputs: Outputs, targets: Int[Tensor, "batch outputs"]) -> Float[Tensor, ""]:
        return cross_entropy(outputs[0].flatten(0, 1), targets.flatten(), reduction="sum") / targets.numel()

    def occupancy(self, scores: Table, targets: Int[Tensor, "batch outputs"]) -> Table:
        return (targets[..., None] == torch.arange(scores.shape[2], device=scores.device)).to(scores.dtype)

    def log_priors(self, speech: Supervised, pdfs: int) -> Float[np.ndarray, " pdfs"]:
        assert isinstance(speech.supervision, AlignedPdfs | Numerators)
        counts = np.sum(speech.frames.all_gather([speech.supervision.counts(pdfs)]), axis=0)
        counts += 0.1 * counts.mean()  # a rare pdf is not to be favoured much
        return np.log(counts / counts.sum())


class GraphTargets(NamedTuple):
    """The arguments that `LatticeFreeMmi` takes after the scores."""

    numerators: Graph
    lengths: Int[Tensor, " batch"]
    windows: Int[Tensor, "states 2"] | None


class _OverPaths:
    """What the criteria that sum over the paths of a graph have in common."""

    def targets(self, speech: Supervised, chunks: Chunks, outputs: int) -> GraphTargets:
        assert isinstance(speech.supervision, Numerators | Transcripts)
        graphs, windows = speech.supervision.graphs(chunks)
        return GraphTargets(graphs.to(speech.frames.values.device), torch.from_numpy(chunks.lengths), windows)

    def occupancy(self, scores: Table, targets: GraphTargets) -> Table:
        with _naming_divergence(scores):
            return forward_backward(targets.numerators, scores, targets.lengths).pdfs

    def log_priors(self, speech: Supervised, pdfs: int) -> Float[np.ndarray, " pdfs"]:
        return np.zeros(pdfs)


@dataclass(frozen=True)
class Mmi(_OverPaths):
    """Through the HMM, by lattice-free MMI."""

    loss: LatticeFreeMmi

    def contents(self) -> Any:
        return self.loss.denominator.graph, self.loss.l2, self.loss.cross_entropy

    def output_sizes(self, pdfs: int) -> list[int]:
        return [pdfs, pdfs] if self.loss.cross_entropy else [pdfs]

    def __call__(self, outputs: Outputs, targets: GraphTargets) -> Float[Tensor, ""]:
        with _naming_divergence(outputs[0]):
            return self.loss(outputs[0], *targets, *outputs[1:])


class Ctc(_OverPaths):
    """Connectionist temporal classification, summed over the pronunciations of the transcript."""

    def contents(self) -> str:
        return "ctc"

    def output_sizes(self, pdfs: int) -> list[int]:
        return [pdfs]

    def targets(self, speech: Supervised, chunks: Chunks, outputs: int) -> GraphTargets:
        graphs, lengths, windows = super().targets(speech, chunks, outputs)
        return GraphTargets(graphs.with_weight(torch.zeros_like(graphs.weight)), lengths, windows)

    def __call__(self, outputs: Outputs, targets: GraphTargets) -> Float[Tensor, ""]:
        log_probabilities = outputs[0].log_softmax(2)
        with _naming_divergence(outputs[0]):
            totals = forward_backward(targets.numerators, log_probabilities, targets.lengths).log_likelihood
        has_path = totals.isfinite()
        frames = (uploaded(targets.lengths, totals.device) * has_path).sum().clamp(min=1)
        return (-totals.where(has_path, 0.0).sum() / frames).to(log_probabilities.dtype)


@contextmanager
def _naming_divergence(scores: Table) -> Iterator[None]:
    """The kernels refuse scores that are not finite. To look at them beforehand would be one more wait for a GPU."""
    try:
        yield
    except InputError:
        if scores.isfinite().all():
            raise
        raise InputError("a network's outputs are not finite; lower its learning_rate") from None
