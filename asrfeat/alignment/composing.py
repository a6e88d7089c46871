"""Gaussians for any phone of the IPA, composed from its articulatory features, and their adaptation to new speech.

The mean of a state is the sum of one vector for each of its terms, as `language.ipa_terms` lists them. All states
share their variances. Adaptation first moves the terms' vectors, so that what is learnt of [m] also moves [n], and a
phone that occurs once is still moved. Each state's mean is then pooled with its own frames.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from asrfeat.emissions.gmm import Gmm
from asrfeat.hmm.context import Independent
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.topology import SILENCE, left_to_right
from asrfeat.language.ipa_terms import STATES, design
from asrfeat.nets.criteria import UNLABELLED
from asrfeat.parts.part import Part

EDGE_FRAMES = 3  # the most that the first and the last state of a phone take
STATE_PRIOR = 50.0  # the frames that a state's mean is pooled with. It also bounds a state's say in the terms
PHONE, PAUSE = left_to_right(len(STATES)), left_to_right(1, loop=0.9)


class StateSums(NamedTuple):
    frames: Float[Tensor, "states 1"]
    features: Float[Tensor, "states dim"]

    @property
    def means(self) -> Float[Tensor, "states dim"]:
        return self.features / self.frames.clamp(min=1)

    @staticmethod
    def of(features: Float[Tensor, "frames dim"], state: Int[np.ndarray, " frames"], states: int) -> "StateSums":
        is_labelled = torch.as_tensor(state != UNLABELLED, device=features.device)
        labels = torch.as_tensor(state, device=features.device)[is_labelled]
        sums = features.new_zeros(states, features.shape[1], dtype=torch.float64)
        sums.index_add_(0, labels, features[is_labelled].double())
        return StateSums(torch.bincount(labels, minlength=states)[:, None].double(), sums)


class Composer(Part, kind="composer"):
    """The vectors that the means are summed from.

    Args:
        terms: their names.
        vectors: one for each term.
    """

    def __init__(self, terms: Sequence[str], vectors: Float[Tensor, "terms dim"]) -> None:
        super().__init__()
        self.terms, self.vectors = list(terms), vectors

    def model(self, phones: Sequence[str], variances: Float[Tensor, " dim"]) -> AcousticModel:
        """Of silence and these phones."""
        pause = Gmm.single(self._design([SILENCE]) @ self.vectors, variances)
        transitions = torch.as_tensor(PAUSE.transitions.ravel(), device=variances.device)
        return self.extended(AcousticModel({SILENCE: ([0], 0)}, transitions, pause, Independent()), phones)

    def extended(self, model: AcousticModel, phones: Iterable[str]) -> AcousticModel:
        """With a model of each of these phones that it lacks."""
        added = sorted(set(phones) - model.hmms.keys())
        if not added:
            return model
        old = _gaussians(model)
        means = torch.cat([old.means, self._design(added) @ self.vectors])
        emission = Gmm.single(means, old.variances[0]).replace(usual_misfit=old.usual_misfit)
        pdfs = np.arange(old.pdfs, len(means)).reshape(len(added), -1).tolist()
        hmms = {phone: (states, len(model.transitions)) for phone, states in zip(added, pdfs, strict=True)}
        transitions = torch.cat([model.transitions, model.transitions.new_tensor(PHONE.transitions.ravel())])
        return model.replace(hmms={**model.hmms, **hmms}, transitions=transitions, emission=emission)

    def adapted(self, model: AcousticModel, sums: StateSums, term_prior: float) -> AcousticModel:
        """`term_prior` is the number of frames with which each term holds on to its vector."""
        old = _gaussians(model)
        terms = self._design(sorted(model.hmms, key=lambda phone: model.hmms[phone].pdfs)).double()
        moved = old.means + terms @ fitted_terms(terms, sums, old.means, term_prior)
        means = (sums.features + STATE_PRIOR * moved) / (sums.frames + STATE_PRIOR)
        return model.replace(emission=old.replace(means=means.to(old.means.dtype)))

    @classmethod
    def fitted(cls, phones: Sequence[str], terms: Sequence[str], sums: StateSums, term_prior: float) -> Self:
        """To the states of these phones, in their order."""
        of_states = torch.from_numpy(design(phones, terms)).to(sums.features)
        return cls(terms, fitted_terms(of_states, sums, torch.zeros_like(sums.features), term_prior).float())

    def _design(self, phones: Sequence[str]) -> Float[Tensor, "states terms"]:
        return torch.from_numpy(design(phones, self.terms)).to(self.vectors)


def fitted_terms(
    terms: Float[Tensor, "states terms"], sums: StateSums, means: Float[Tensor, "states dim"], term_prior: float
) -> Float[Tensor, "terms dim"]:
    """By ridge regression: the vectors whose sums come nearest to how far each state's frames lie from its mean."""
    is_heard = sums.frames[:, 0] > 0
    terms, frames = terms[is_heard], sums.frames[is_heard]
    residuals = (sums.means - means)[is_heard]
    weighted = terms.T * (STATE_PRIOR * frames / (frames + STATE_PRIOR)).T
    ridge = term_prior * torch.eye(len(weighted)).to(weighted)
    return torch.linalg.solve(weighted @ terms + ridge, weighted @ residuals)


def states_of(
    spans: Iterable[tuple[int, int, str]], length: int, pdfs: Mapping[str, Sequence[int]], elsewhere: int = UNLABELLED
) -> Int[np.ndarray, " frames"]:
    """The pdf of each frame, from the first frame, the end and the name of each phone.

    The outer states are brief however long a phone is, so that they learn what its boundaries sound like.
    """
    states = np.full(length, elsewhere)
    for start, end, phone in spans:
        if phone in pdfs:
            edge = min(EDGE_FRAMES, (end - start + 1) // 3)
            states[start:end] = pdfs[phone][len(pdfs[phone]) // 2]
            states[start : start + edge] = pdfs[phone][0]
            states[end - edge : end] = pdfs[phone][-1]
    return states


def _gaussians(model: AcousticModel) -> Gmm:
    assert isinstance(model.emission, Gmm)
    return model.emission
