"""HMMs that run along the subvectors of each frame, on the chosen back end."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from torch import Tensor

from asrfeat.errors import InputError
from asrfeat.kernels.backend import implementation
from asrfeat.kernels.checks import all_below
from asrfeat.kernels.values import GaussianSums, Mixtures, Posteriors


class FrequencyHmms(NamedTuple):
    """For each pdf, a left-to-right HMM that emits the subvectors of one frame, one after another.

    A path starts in the first state, skips none, and leaves the last state as the frame ends.

    Attributes:
        mixtures: the Gaussian mixtures over one subvector. State k of a pdf has mixture `pdf * states + k`.
        stay: [pdfs, states], the probability of each self-loop. A state with no loop has 0 in every pdf.
        subvectors: the number of subvectors of equal width in a frame.
    """

    mixtures: Mixtures
    stay: Float[Tensor, "pdfs states"]
    subvectors: int

    def reach(self) -> tuple[Int[np.ndarray, " states"], Int[np.ndarray, " states"]]:
        """The first and the last subvector that each state emits on any path."""
        looped = (self.stay[0] > 0).cpu().numpy()
        state = np.arange(len(looped))
        loops_taken = self.subvectors - len(looped)  # by every path
        loop_before = looped.cumsum() > 0  # in this state or an earlier one
        loop_after = looped[::-1].cumsum()[::-1] > 0  # in this state or a later one
        first = state + loops_taken * ~loop_after
        last = state + loops_taken * loop_before
        return first, last


def score_frames(
    hmms: FrequencyHmms, features: Float[Tensor, "frames dim"], viterbi: bool = False
) -> Float[Tensor, "frames pdfs"]:
    """The sum over the frequency paths of each frame or, with `viterbi`, the best of them."""
    check_features(hmms, features)
    return implementation("hmm2", features.device).score_frames(hmms, features, viterbi)


def accumulate_frames(
    hmms: FrequencyHmms, features: Float[Tensor, "frames dim"], posteriors: Posteriors
) -> GaussianSums:
    """Divide each posterior among the frequency paths and Gaussians of its pdf, and sum the subvectors."""
    check_features(hmms, features)
    _check_range(posteriors.frame, len(features), "frame")
    _check_range(posteriors.pdf, len(hmms.stay), "pdf")
    return implementation("hmm2", features.device).accumulate_frames(hmms, features, posteriors)


def segment_frames(
    hmms: FrequencyHmms, features: Float[Tensor, "frames dim"], pdf: Int[Tensor, " frames"]
) -> Int[Tensor, "frames subvectors"]:
    """The states on the best frequency path of each frame, under that frame's pdf. A tie goes to the self-loop."""
    check_features(hmms, features)
    _check_range(pdf, len(hmms.stay), "pdf")
    if pdf.shape != features.shape[:1]:
        raise InputError(f"each of the {len(features)} frames needs one pdf, but the pdfs are {list(pdf.shape)}")
    return implementation("hmm2", features.device).segment_frames(hmms, features, pdf)


def check_features(hmms: FrequencyHmms, features: Float[Tensor, "frames dim"]) -> None:
    width = hmms.mixtures.means.shape[1]
    if features.ndim != 2 or features.shape[1] != hmms.subvectors * width:
        raise InputError(
            f"the frequency HMMs need frames of {hmms.subvectors} subvectors of {width} values, "
            f"not features {list(features.shape)}"
        )


def _check_range(index: Int[Tensor, " entries"], size: int, what: str) -> None:
    if not all_below(index, size):
        raise InputError(f"a {what} outside 0..{size - 1} is named")
