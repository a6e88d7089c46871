"""What a network learns from: the targets of each chunk of speech, and the loss on them."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor
from torch.nn.functional import cross_entropy

from asrfeat.errors import InputError
from asrfeat.frontend.frames import Frames
from asrfeat.hmm.low_rate import Chunks, Numerators
from asrfeat.kernels.mmi import LatticeFreeMmi
from asrfeat.kernels.ragged import offsets
from asrfeat.kernels.values import Posteriors

UNLABELLED = -100  # what `cross_entropy` leaves out
Outputs = list[Float[Tensor, "batch outputs pdfs"]]  # of each output layer


class Supervision(Protocol):
    """What is known of the pdfs in some speech."""

    @property
    def utterances(self) -> Int[np.ndarray, " usable"]:
        """Those of which anything is known."""

    def labels(self, chunks: Chunks, outputs: int) -> Int[np.ndarray, "chunks outputs"]:
        """The aligned pdf of each output."""

    def counts(self, pdfs: int) -> Float[np.ndarray, " pdfs"]:
        """How many outputs each pdf has."""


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
    @property
    def output_layers(self) -> int:
        """The first gives the scores. Any other only helps the training."""

    def targets(self, speech: Supervised, chunks: Chunks, outputs: int) -> Any: ...

    def __call__(self, outputs: Outputs, targets: Any) -> Float[Tensor, ""]:
        """The mean loss of a batch."""

    def log_priors(self, speech: Supervised, pdfs: int) -> Float[np.ndarray, " pdfs"]:
        """What must be taken from the first output to make it a log-likelihood."""


class CrossEntropy:
    """Frame by frame. The posteriors are divided by the priors of the pdfs, as in Bourlard and Morgan's hybrid."""

    output_layers = 1

    def contents(self) -> str:
        return "cross-entropy"

    def targets(self, speech: Supervised, chunks: Chunks, outputs: int) -> Int[Tensor, "chunks outputs"]:
        inside = np.arange(outputs) < chunks.lengths[:, None]
        return speech.frames.index(np.where(inside, speech.supervision.labels(chunks, outputs), UNLABELLED))

    def __call__(self, outputs: Outputs, targets: Int[Tensor, "batch outputs"]) -> Float[Tensor, ""]:
        return cross_entropy(outputs[0].flatten(0, 1), targets.flatten(), reduction="sum") / targets.numel()

    def log_priors(self, speech: Supervised, pdfs: int) -> Float[np.ndarray, " pdfs"]:
        counts = speech.supervision.counts(pdfs)
        counts += 0.1 * counts.mean()  # a rare pdf is not to be favoured much
        return np.log(counts / counts.sum())


@dataclass(frozen=True)
class Mmi:
    """Through the HMM, by lattice-free MMI. The supervision must be `Numerators`."""

    loss: LatticeFreeMmi

    @property
    def output_layers(self) -> int:
        return 2 if self.loss.cross_entropy else 1

    def contents(self) -> Any:
        return self.loss.denominator.graph, self.loss.l2, self.loss.cross_entropy

    def targets(self, speech: Supervised, chunks: Chunks, outputs: int) -> Any:
        assert isinstance(speech.supervision, Numerators)
        return *speech.supervision.graphs(chunks), torch.from_numpy(chunks.lengths)

    def __call__(self, outputs: Outputs, targets: Any) -> Float[Tensor, ""]:
        if not outputs[0].detach().sum().isfinite():
            raise InputError("a network's outputs are not finite; lower its learning_rate")
        graphs, windows, lengths = targets
        return self.loss(outputs[0], graphs, lengths, windows, *outputs[1:])

    def log_priors(self, speech: Supervised, pdfs: int) -> Float[np.ndarray, " pdfs"]:
        return np.zeros(pdfs)
