"""A front end together with its output on the three splits of a corpus."""

from dataclasses import replace
from typing import NamedTuple

from asrfeat.frontend.base import Chain, Concat, FrontEnd, side_by_side
from asrfeat.frontend.speech import Speech


class Features(NamedTuple):
    """The test utterances carry no transcripts, times or genders."""

    frontend: FrontEnd
    train: Speech
    dev: Speech
    test: Speech

    def through(self, stage: FrontEnd) -> "Features":
        return Features(Chain([self.frontend, stage]), *(speech.through(stage) for speech in self[1:]))

    def beside(self, other: "Features") -> "Features":
        """The columns of both, as `Concat` joins them. They must be of the same utterances."""
        pairs = zip(self[1:], other[1:], strict=True)
        joined = (replace(left, frames=side_by_side([left.frames, right.frames])) for left, right in pairs)
        return Features(Concat([self.frontend, other.frontend]), *joined)
