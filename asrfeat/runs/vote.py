"""Combining recognisers by a vote on their words (Fiscus's ROVER, without confidences)."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

from torch import nn

from asrfeat.errors import InputError
from asrfeat.frontend.base import Concat
from asrfeat.frontend.frames import Frames
from asrfeat.parts.part import Part
from asrfeat.scoring.errors import align
from asrfeat.search.hypothesis import Hypothesis
from asrfeat.search.system import System


def vote(rivals: Sequence[Sequence[str]]) -> tuple[str, ...]:
    """At each word of the first, and in each of its gaps, the commonest choice wins. A tie goes to the earlier."""
    ballots = []
    for words in rivals:
        slots: list[tuple[str, ...]] = [()]
        for first, own in align(rivals[0], words):
            said = () if own is None else (own,)
            slots[-1:] = [slots[-1] + said] if first is None else [slots[-1], said, ()]
        ballots.append(slots)
    return tuple(word for slot in zip(*ballots, strict=True) for word in Counter(slot).most_common(1)[0][0])


@dataclass(frozen=True, kw_only=True)
class Voted(Hypothesis):
    """The winning words, with the path of the first member that found one."""

    winners: tuple[str, ...]

    @property
    def words(self) -> tuple[str, ...]:
        return self.winners


class Vote(Part, kind="vote"):
    """Systems, the most trusted first. Its features are theirs side by side, `widths` columns each."""

    def __init__(self, members: Sequence[System], widths: Sequence[int]) -> None:
        super().__init__()
        if len(members) != len(widths) or len({member.sample_rate for member in members}) != 1:
            raise InputError("a vote needs systems of one sample rate, and the width of each one's features")
        self.members, self.widths = nn.ModuleList(members), tuple(widths)
        self.systems = cast(list[System], list(self.members))
        self.sample_rate, self.frontend = members[0].sample_rate, Concat(member.frontend for member in members)

    @property
    def parameter_count(self) -> int:
        return sum(system.parameter_count for system in self.systems)

    def recognise(self, features: Frames) -> list[Hypothesis]:
        pairs, voted = (
            zip(self.systems, features.values.split(list(self.widths), dim=1), strict=True),
            list[Hypothesis](),
        )
        for rivals in zip(
            *(system.recognise(features.with_values(own.contiguous())) for system, own in pairs), strict=True
        ):
            first = next((rival for rival in rivals if rival.found), rivals[0])
            voted.append(Voted(first.graphs, first.path, first.gender, winners=vote([rival.words for rival in rivals])))
        return voted
