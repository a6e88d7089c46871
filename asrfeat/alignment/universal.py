"""An aligner for any language, which adapts itself to the speech that it is given."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Self

import numpy as np
from jaxtyping import Float

from asrfeat.alignment.aligner import Aligner, Timing
from asrfeat.alignment.composing import Composer, StateSums, states_of
from asrfeat.alignment.filler import LENIENT
from asrfeat.alignment.placing import Placed
from asrfeat.alignment.timing import boundaries
from asrfeat.frontend.base import FrontEnd
from asrfeat.frontend.frames import Frames
from asrfeat.hmm.acceptor import Pauses
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.topology import SILENCE
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.ngram import Ngram
from asrfeat.search.hypothesis import Segment
from asrfeat.search.options import SearchOptions

TERM_PRIOR = 100.0  # frames
LEAST_SECONDS = 10.0  # of trusted speech, for the words to be looked for again


class UniversalAligner(Aligner, kind="universal_aligner"):
    """Its lexicon may have any phones of the IPA. A model is composed for each that it does not have already.

    Args:
        composer: makes those models.

    The other arguments are those of `Aligner`.
    """

    def __init__(
        self,
        sample_rate: int,
        frontend: FrontEnd,
        model: AcousticModel,
        lexicon: Lexicon,
        pauses: Pauses,
        search: SearchOptions,
        timing: Timing,
        composer: Composer,
        ngram: Ngram | None = None,
        rescoring: Ngram | None = None,
        compiled: bool = False,
    ) -> None:
        model = composer.extended(model, lexicon.phones)
        timing = timing.replace(model=composer.extended(timing.model, lexicon.phones))
        super().__init__(
            sample_rate, frontend, model, lexicon, pauses, search, timing, None, ngram, rescoring, compiled
        )
        self.composer = composer

    def adapted_to(self, frames: Frames, found: Sequence[Placed | None]) -> Self | None:
        """To the pauses, and to the words that fit well enough to be trusted. It is None if those are too few."""
        spans = [list(_trusted(placed)) if placed else [] for placed in found]
        spoken = sum(end - start for units in spans for start, end, phone in units if phone != SILENCE)
        if spoken < LEAST_SECONDS * frames.rate:
            return None
        timing = self.timing.replace(model=self._adapted(self.timing.model, frames, spans))
        return self.replace(model=self._adapted(self.model, frames, spans), timing=timing)

    def boundaries(self, frames: Frames, units: Sequence[Sequence[Segment]]) -> list[Float[np.ndarray, " units+1"]]:
        """As `timing.boundaries` gives them, under a model that is adapted to each speaker in turn."""
        by_speaker = defaultdict(list)
        for row, speaker in enumerate(frames.speakers):
            by_speaker[speaker].append(row)
        found: dict[int, np.ndarray] = {}
        for rows in by_speaker.values():
            edges = self._of_one_speaker(frames.select(rows), [units[row] for row in rows])
            found.update(zip(rows, edges, strict=True))
        return [found[row] for row in range(len(units))]

    def _of_one_speaker(
        self, frames: Frames, units: Sequence[Sequence[Segment]]
    ) -> list[Float[np.ndarray, " units+1"]]:
        unshifted = Timing(self.timing.model, self.timing.scale, onset=0.0, offset=0.0)
        spans = []
        for edges, sequence in zip(boundaries(unshifted, frames, units), units, strict=True):
            cuts = edges.round().astype(int).tolist()
            spans.append(list(map(Segment, cuts, cuts[1:], (unit.label for unit in sequence))))
        model = self._adapted(self.timing.model, frames, spans)
        return boundaries(self.timing.replace(model=model), frames, units)

    def _adapted(self, model: AcousticModel, frames: Frames, spans: Sequence[Sequence[Segment]]) -> AcousticModel:
        pdfs = {phone: hmm.pdfs for phone, hmm in model.hmms.items()}
        states = [states_of(units, length, pdfs) for units, length in zip(spans, frames.lengths, strict=True)]
        sums = StateSums.of(frames.values, np.concatenate(states), model.emission.pdfs)
        return self.composer.adapted(model, sums, TERM_PRIOR)


def _trusted(placed: Placed) -> Iterable[Segment]:
    is_trusted = np.zeros(placed.units[-1].end, bool)
    for word in placed.words:
        is_trusted[word.start : word.end] = word.misfit < LENIENT
    return (unit for unit in placed.units if unit.label == SILENCE or is_trusted[unit.start])
