"""Connectionist temporal classification (Graves and others) as HMMs, for the decoders and the aligner of lexicons.

A unit is its label, and then any number of blanks. Before the same unit again, there must be at least one blank.

    A        label A -> blank -> exit, where the blank may be skipped
    A A      the same with no skip: the model of the first A in "A A"
    sil      blanks alone
    sp       the label that divides words, if there is one, with its blanks

The transitions only settle ties: a long run of blanks goes to `sil`, and not to the unit before it.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import torch

from asrfeat.acoustic.scorer import Scorer
from asrfeat.corpus.records import Gender
from asrfeat.hmm.acceptor import Pauses
from asrfeat.hmm.context import Context
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.topology import SHORT_PAUSE, SILENCE, left_to_right

WITH_OPTIONAL_BLANK = np.array([[0, 1, 0, 0], [0, 0.5, 0.25, 0.25], [0, 0, 0.5, 0.5], [0, 0, 0, 0]])
WITH_BLANK = left_to_right(2, loop=0.5).transitions
BLANKS = left_to_right(1, loop=0.9).transitions


class Repeats(Context, kind="repeats"):
    """A unit has a second model for when the same unit follows it."""

    def model(self, left: str, unit: str, right: str, gender: Gender | None) -> str:
        return _repeated(unit) if unit == right and unit != SILENCE else unit


def _repeated(unit: str) -> str:
    return f"{unit} {unit}"


def ctc_model(labels: Mapping[str, int], blank: int, scorer: Scorer, device: torch.device) -> AcousticModel:
    """`labels` gives each unit's column of the scores. A label that divides words must be named SHORT_PAUSE."""
    matrices = WITH_OPTIONAL_BLANK, WITH_BLANK, BLANKS
    hmms: dict[str, tuple[Sequence[int], int]] = {SILENCE: ([blank], WITH_OPTIONAL_BLANK.size + WITH_BLANK.size)}
    for unit, label in labels.items():
        hmms[unit] = [label, blank], 0
        hmms[_repeated(unit)] = [label, blank], WITH_OPTIONAL_BLANK.size
    transitions = torch.as_tensor(np.concatenate([matrix.ravel() for matrix in matrices]), device=device)
    return AcousticModel(hmms, transitions, scorer, Repeats())


def ctc_pauses(delimited: bool) -> Pauses:
    """For decoding and aligning. `delimited` says whether a label divides the words."""
    return Pauses(between=[SHORT_PAUSE] if delimited else [SILENCE, None])


def unambiguous_pauses(delimited: bool) -> Pauses:
    """For sums over paths. With these, a sequence of labels and blanks has only one path."""
    return Pauses(between=[SHORT_PAUSE if delimited else None], final=[None])
