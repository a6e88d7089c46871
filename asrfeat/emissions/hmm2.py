"""HMM2: each pdf is itself an HMM, which runs along the subvectors of a frame.

Weber, Bengio and Bourlard, "Speech Recognition Using Advanced HMM2 Features".
"""

import math
from collections.abc import Sequence
from typing import Self

import torch
from jaxtyping import Float, Int
from torch import Tensor
from torch.nn.functional import pad

from asrfeat.emissions.base import Emission, Statistics
from asrfeat.emissions.gmm import Gmm
from asrfeat.errors import InputError
from asrfeat.kernels.eager import eager
from asrfeat.kernels.hmm2 import FrequencyHmms, accumulate_frames, check_features, score_frames, segment_frames
from asrfeat.kernels.values import BlockScorer, Posteriors

TRANSITION_FLOOR = 1e-3  # training never removes a loop or an exit
PAPER_LOOPS = (True, True, True, True, False)  # four bands, then energy


def check_topology(looped: Sequence[bool], subvectors: int) -> None:
    """Every state emits at least one subvector, and an unlooped state exactly one."""
    if not 0 < len(looped) <= subvectors:
        raise InputError(f"{subvectors} subvectors allow 1 to {subvectors} frequency states, not {len(looped)}")
    if len(looped) < subvectors and not any(looped):
        raise InputError(f"{len(looped)} frequency states with no loop cannot emit {subvectors} subvectors")


class Hmm2(Emission, kind="hmm2"):
    """Each pdf is a left-to-right chain of frequency states, which emits a frame one subvector at a time.

    Args:
        gmm: The mixtures over one subvector. Frequency state k of a pdf has mixture `pdf * states + k`.
        stay: [pdfs, states], the probability of each frequency state's loop. A state with 0 emits exactly one
            subvector, and must have 0 in every pdf.
        subvectors: How many equal, consecutive parts a frame is cut into.
        viterbi: Whether a frame is scored, and trained on, along its best frequency path only, and not along all.
    """

    def __init__(self, gmm: Gmm, stay: Float[Tensor, "pdfs states"], subvectors: int, viterbi: bool = False) -> None:
        super().__init__()
        if stay.ndim != 2 or stay.numel() != gmm.pdfs or not ((stay >= 0) & (stay < 1)).all():
            raise InputError("HMM2 needs a mixture, and a loop probability from 0 to under 1, for each frequency state")
        if ((stay > 0) != (stay[0] > 0)).any():
            raise InputError("the same frequency states must be looped in every pdf")
        check_topology((stay[0] > 0).tolist(), subvectors)
        self.gmm, self.stay, self.subvectors, self.viterbi = gmm, stay, subvectors, viterbi

    @classmethod
    def flat(
        cls,
        pdfs: int,
        features: Float[Tensor, "frames dim"],
        subvectors: int,
        looped: Sequence[bool] = PAPER_LOOPS,
        variance_floor: float = 0.01,
        index_floor: float | None = None,
        **limits: float,
    ) -> Self:
        """Every pdf is the same: the looped states share out the subvectors evenly, and have one Gaussian each.

        Variances are floored as in `Gmm.flat`. That of the last value of a subvector, when it is a frequency index,
        is floored at `index_floor`.
        """
        check_topology(looped, subvectors)
        if features.shape[1] % subvectors:
            raise InputError(f"features of {features.shape[1]} values do not divide into {subvectors} subvectors")
        loops = torch.tensor(looped, device=features.device)
        # `dwell` is how many subvectors each state takes, and `state` is the state that takes each subvector.
        dwell = 1 + loops.double() * (subvectors - len(looped)) / max(1, sum(looped))
        centres = torch.arange(subvectors, device=features.device) + 0.5
        state = torch.searchsorted(dwell.cumsum(0), centres)
        by_subvector = features.unflatten(1, (subvectors, -1))
        overall = Gmm.flat(len(looped), by_subvector.flatten(0, 1), variance_floor, **limits)
        floor = overall.variance_floor.clone()
        if index_floor is not None:
            floor[-1] = index_floor
        moments = [torch.var_mean(by_subvector[:, state == k], dim=(0, 1), correction=0) for k in range(len(looped))]
        variances, means = map(torch.stack, zip(*moments, strict=True))
        gmm = overall.replace(means=means, variances=variances.maximum(floor), variance_floor=floor)
        stay = (1 - 1 / dwell).clamp(min=TRANSITION_FLOOR) * loops
        return cls(gmm, stay[None], subvectors).select([0] * pdfs)

    def with_fitted_bands(self, features: Float[Tensor, "frames dim"], posteriors: Posteriors, index: bool) -> Self:
        """A start for EM: each pdf takes the one cut into bands that best fits all of its frames.

        If `index` is set, the last value of a subvector is its frequency index. EM then hardly moves a band from where
        it starts, so from even bands all pdfs would segment alike. For the same reason the index is left out of
        the fit.
        """
        if (self.gmm.sizes > 1).any():
            raise InputError("bands are fitted before the mixtures grow")
        check_features(self.hmms, features)
        count, first, second = Gmm.flat(self.pdfs, features).accumulate(features, posteriors).values()
        # The sums of x and x * x over the subvectors from each start up to each end: [2, pdfs, start, end, width].
        running = pad(torch.stack([first, second]).unflatten(2, (self.subvectors, -1)).cumsum(2), (0, 0, 1, 0))
        sums = running[:, :, None] - running[:, :, :, None]
        edges = torch.arange(self.subvectors + 1, device=features.device)
        size = edges - edges[:, None]
        mean, square = sums / (count[:, None, None] * size).clamp(min=1e-10)[..., None]
        log_variance = (square - mean.square()).maximum(self.gmm.variance_floor).log()
        cost = size * log_variance[..., : -1 if index else None].sum(3)  # of one Gaussian for that band

        # Dynamic programming, a state at a time. `cheapest[pdf, end]` is the least cost of the subvectors before `end`.
        cheapest = torch.where(edges == 0, 0.0, math.inf).expand(self.pdfs, -1)
        best_starts = []
        for looped in (self.stay[0] > 0).tolist():
            allowed = size >= 1 if looped else size == 1
            cheapest, best_start = (cheapest[:, :, None] + cost.where(allowed, math.inf)).min(1)
            best_starts.append(best_start)
        backtrace = [edges[-1:].expand(self.pdfs, 1)]
        for best_start in reversed(best_starts):
            backtrace.insert(0, best_start.gather(1, backtrace[0]))
        bounds = torch.cat(backtrace, dim=1)  # [pdfs, states + 1]

        pdf = torch.arange(self.pdfs, device=bounds.device)[:, None]
        first, second = sums[:, pdf, bounds[:, :-1], bounds[:, 1:]].flatten(1, 2)
        return self.updated({"count": (count[:, None] * bounds.diff()).flatten(), "first": first, "second": second})

    @property
    def hmms(self) -> FrequencyHmms:
        return FrequencyHmms(self.gmm.mixtures, self.stay, self.subvectors)

    @property
    def pdfs(self) -> int:
        return len(self.stay)

    @property
    def states(self) -> int:
        return self.stay.shape[1]

    @property
    def parameter_count(self) -> int:
        return self.gmm.parameter_count + int(self.stay.count_nonzero())

    @eager
    def forward(self, features: Float[Tensor, "frames dim"]) -> Float[Tensor, "frames pdfs"]:
        return score_frames(self.hmms, features, self.viterbi)

    def block_scorer(self, features: Float[Tensor, "frames dim"]) -> BlockScorer:
        from asrfeat.kernels.cpu.hmm2 import frequency_scorer  # Numba loads only when it is used

        check_features(self.hmms, features)
        return frequency_scorer(self.hmms, self.viterbi)

    def segment(
        self, features: Float[Tensor, "frames dim"], pdf: Int[Tensor, " frames"]
    ) -> Int[Tensor, "frames subvectors"]:
        """The frequency state of each subvector, on the best path through the pdf beside each frame."""
        return segment_frames(self.hmms, features, pdf)

    def accumulate(self, features: Float[Tensor, "frames dim"], posteriors: Posteriors) -> Statistics:
        if not self.viterbi:
            return accumulate_frames(self.hmms, features, posteriors)._asdict()
        chosen = features[posteriors.frame]
        mixture = (posteriors.pdf[:, None] * self.states + self.segment(chosen, posteriors.pdf)).flatten()
        rows = torch.arange(len(mixture), device=mixture.device)
        inner = Posteriors(rows, mixture, posteriors.weight.repeat_interleave(self.subvectors))
        return self.gmm.accumulate(chosen.reshape(-1, self.gmm.means.shape[1]), inner)

    def updated(self, statistics: Statistics) -> Self:
        # A path leaves each state exactly once a frame, so the Gaussians' counts give the transitions' too.
        emitted = self._state_totals(statistics["count"])
        frames = emitted.sum(1, keepdim=True) / self.subvectors
        stay = (1 - frames / emitted).clamp(TRANSITION_FLOOR, 1 - TRANSITION_FLOOR).to(self.stay.dtype)
        learnt = (self.stay > 0) & (frames >= max(self.gmm.min_frames, 1e-10))
        return self.replace(gmm=self.gmm.updated(statistics), stay=torch.where(learnt, stay, self.stay))

    def select(self, pdfs: Sequence[int]) -> Self:
        mixtures = [pdf * self.states + state for pdf in pdfs for state in range(self.states)]
        return self.replace(gmm=self.gmm.select(mixtures), stay=self.stay[list(pdfs)])

    def grown(self, gaussians: int, occupancy: Float[Tensor, " pdfs"]) -> Self:
        gmm = self.gmm.grown(gaussians, (occupancy[:, None] / (1 - self.stay)).flatten())
        return self if gmm is self.gmm else self.replace(gmm=gmm)

    def moments(self) -> tuple[Float[Tensor, "pdfs states width"], Float[Tensor, "pdfs states width"]]:
        """The mean and the variance of each frequency state's whole mixture."""
        weights, means = self.gmm.weights[:, None], self.gmm.means
        mean = self._state_totals(weights * means)
        return mean, self._state_totals(weights * (self.gmm.variances + means.square())) - mean.square()

    def _state_totals(self, values: Float[Tensor, "gaussians *rest"]) -> Float[Tensor, "pdfs states *rest"]:
        mixture = torch.repeat_interleave(self.gmm.sizes, output_size=len(values))
        totals = values.new_zeros(self.gmm.pdfs, *values.shape[1:]).index_add(0, mixture, values)
        return totals.unflatten(0, self.stay.shape)
