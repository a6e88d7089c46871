"""Combining recognisers by a vote on their words (Fiscus's ROVER, without confidences)."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

from torch import nn

from asrfeat.errors import InputError
from asrfeat.frontend.base import Chain, Concat
from asrfeat.frontend.frames import Frames
from asrfeat.nets.low_rate import Encoded
from asrfeat.parts.part import Part
from asrfeat.scoring.errors import align
from asrfeat.search.state_path import StatePath
from asrfeat.systems.system import System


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
class Voted(StatePath):
    """The winning words, with the path of the first member that found one."""

    winners: tuple[str, ...]

    @property
    def words(self) -> tuple[str, ...]:
        return self.winners


class Vote(Part, kind="vote"):
    """Systems, the most trusted first. Its features are theirs side by side, `widths` columns each.

    A network that lowers the frame rate is left out of them, and runs when its member is asked.
    """

    def __init__(self, members: Sequence[System], widths: Sequence[int]) -> None:
        super().__init__()
        if len(members) != len(widths) or len({member.sample_rate for member in members}) != 1:
            raise InputError("a vote needs systems of one sample rate, and the width of each one's features")
        self.members, self.widths = nn.ModuleList(members), tuple(widths)
        self.systems = cast(list[System], list(self.members))
        chains = [list(Chain([member.frontend])) for member in members]
        self._last = [Chain(stage for stage in own[-1:] if isinstance(stage, Encoded)) for own in chains]
        before = (Chain(own[: len(own) - len(last.stages)]) for own, last in zip(chains, self._last, strict=True))
        self.sample_rate, self.frontend = members[0].sample_rate, Concat(before)

    @property
    def parameter_count(self) -> int:
        return sum(system.parameter_count for system in self.systems)

    def seen_by(self, member: int, features: Frames) -> Frames:
        own = features.values.split(list(self.widths), dim=1)[member]
        return self._last[member](features.with_values(own.contiguous()))

    def recognise(self, features: Frames) -> list[StatePath]:
        found, voted = (
            [own.recognise(self.seen_by(n, features)) for n, own in enumerate(self.systems)],
            list[StatePath](),
        )
        for rivals in zip(*found, strict=True):
            first = next((rival for rival in rivals if rival.found), rivals[0])
            voted.append(Voted(first.graphs, first.path, first.gender, winners=vote([rival.words for rival in rivals])))
        return voted
