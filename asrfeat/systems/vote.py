"""Combining recognisers by a vote on their words (Fiscus's ROVER, without confidences)."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import cast

from torch import nn

from asrfeat.corpus.records import Utterance
from asrfeat.errors import InputError
from asrfeat.frontend.base import Concat
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.speech import Speech
from asrfeat.parts.part import Part
from asrfeat.scoring.errors import align
from asrfeat.search.decoder import Detail
from asrfeat.search.hypothesis import Hypothesis
from asrfeat.systems.aligning import align_words
from asrfeat.systems.system import System


def vote(rivals: Sequence[Sequence[str]]) -> tuple[str, ...]:
    """At each word of the first, and in each of its gaps, the commonest choice wins. A tie goes to the earlier."""
    ballots = []
    for words in rivals:
        slots: list[tuple[str, ...]] = [()]
        for first, word in align(rivals[0], words):
            said = () if word is None else (word,)
            slots[-1:] = [slots[-1] + said] if first is None else [slots[-1], said, ()]
        ballots.append(slots)
    return tuple(word for slot in zip(*ballots, strict=True) for word in Counter(slot).most_common(1)[0][0])


class Vote(Part, kind="vote"):
    """Its features are those of its members, side by side.

    Args:
        members: systems, the most trusted first.
        widths: the number of columns in each member's features.
    """

    def __init__(self, members: Sequence[System], widths: Sequence[int]) -> None:
        super().__init__()
        if len(members) != len(widths) or len({member.sample_rate for member in members}) != 1:
            raise InputError("a vote needs systems of one sample rate, and the width of each one's features")
        self.members = nn.ModuleList(members)
        self.widths = tuple(widths)
        self.systems = cast(list[System], list(self.members))
        self.sample_rate = members[0].sample_rate
        self.frontend = Concat(member.frontend for member in members)

    @property
    def parameter_count(self) -> int:
        return sum(system.parameter_count for system in self.systems)

    def recognise(self, features: Frames, detail: Detail = "times") -> list[Hypothesis]:
        """As `System.recognise`. The winning words may be on no member's path, so the first member aligns them."""
        seen = [features.with_values(part.contiguous()) for part in features.values.split(list(self.widths), dim=1)]
        by_member = [system.recognise(frames) for system, frames in zip(self.systems, seen, strict=True)]
        winners = [vote([rival.words for rival in rivals]) for rivals in zip(*by_member, strict=True)]

        first = self.systems[0]
        said = tuple(Utterance(str(row), Path(), words, "") for row, words in enumerate(winners))
        paths = align_words(first.model, Speech(said, seen[0]), first.lexicon, first.pauses)
        hypotheses = []
        for path, words, unvoted in zip(paths, winners, by_member[0], strict=True):
            if path:
                hypotheses.append(path.hypothesis(first.pauses.units, unvoted.clock, detail == "states"))
            else:  # no word has won, or the winners do not fit the first member's models
                hypotheses.append(unvoted if words else Hypothesis(unvoted.score, clock=unvoted.clock))
        return hypotheses
