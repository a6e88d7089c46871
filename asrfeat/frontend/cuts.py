"""Where silence was cut out of a recording, and the way back from the shortened audio's times to the recording's."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from jaxtyping import Float

from asrfeat.corpus.records import Interval
from asrfeat.corpus.waveforms import shortened_times

SHORTEST_PAUSE = 0.1  # seconds; a shorter cut may be the closure of a stop
NEAR = 0.2  # seconds between a cut and the edge of a word, within which the cut is taken to lie at that edge


@dataclass(frozen=True)
class Cuts:
    """The stretches that were cut out of one recording.

    Without 0 to 1 s and 3 to 5 s of a recording, `places` is [0, 2] and `removed` is [0, 1, 3].

    Attributes:
        places: The time of each cut in the shortened audio, in order.
        removed: The seconds that are gone before each cut, and then the total.
    """

    places: Float[np.ndarray, " cuts"]
    removed: Float[np.ndarray, " cuts+1"]

    @staticmethod
    def of(*rounds: Float[np.ndarray, "cuts 2"]) -> "Cuts":
        """From the ranges that were cut out, in seconds. Each round's are in the times that the one before has left."""
        places, lengths = np.empty(0), np.empty(0)
        for ranges in rounds:
            places = shortened_times(np.concatenate([places, ranges[:, 0]]), ranges)
            lengths = np.concatenate([lengths, ranges[:, 1] - ranges[:, 0]])
        return Cuts._ordered(places.round(9), lengths)

    @staticmethod
    def _ordered(places: Float[np.ndarray, " cuts"], lengths: Float[np.ndarray, " cuts"]) -> "Cuts":
        order = np.argsort(places, kind="stable")
        return Cuts(places[order], np.concatenate([[0.0], np.cumsum(lengths[order])]))

    @property
    def seconds(self) -> float:
        return float(self.removed[-1])

    def restored(self, interval: Interval) -> Interval:
        """A cut at the very start or end of the interval lies outside it."""
        start = interval.start + float(self.removed[np.searchsorted(self.places, interval.start, "right")])
        return Interval(start, max(start, self.restored_end(interval.end)), interval.label)

    def restored_end(self, time: float) -> float:
        return time + float(self.removed[np.searchsorted(self.places, time, "left")])

    def between(self, words: Sequence[Interval], near: float = NEAR) -> "Cuts":
        """With each pause that fell just inside a word moved to its edge.

        The search cannot see a pause that was cut out. If its boundary were one frame off, a word would get that pause.
        """
        places = self.places.copy()
        lengths = np.diff(self.removed)
        for start, end, _ in words if len(places) else ():
            for cut in range(np.searchsorted(self.places, start, "right"), np.searchsorted(self.places, end, "left")):
                edge = start if places[cut] - start < end - places[cut] else end
                if lengths[cut] >= SHORTEST_PAUSE and abs(edge - places[cut]) <= min(near, lengths[cut]):
                    places[cut] = edge
        return Cuts._ordered(places, lengths)

    def restored_tier(self, tier: Sequence[Interval], seconds: float, silence: str) -> list[Interval]:
        """A tier with no gaps, for a recording that lasts `seconds`. The pauses that were cut out become `silence`."""
        cuts = self.between(tier, near=0.03)
        pauses = cuts.places[np.diff(cuts.removed) >= SHORTEST_PAUSE]
        restored = []
        reached = 0.0
        for start, end, label in tier:
            inside = pauses[np.searchsorted(pauses, start, "right") : np.searchsorted(pauses, end - 1e-6)].tolist()
            for piece in pairwise([start, *inside, end]):
                interval = cuts.restored(Interval(*piece, label))
                if interval.start > reached + 1e-6:
                    restored.append(Interval(reached, interval.start, silence))
                    reached = interval.start
                if interval.end > reached + 1e-6:
                    restored.append(interval._replace(start=reached))
                    reached = interval.end
        if seconds > reached + 1e-6:
            restored.append(Interval(reached, seconds, silence))
        return restored
