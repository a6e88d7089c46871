"""Choosing the language-model weight, the insertion penalty and the beam on dev data, for any decoder.

Everything here is in the standard units of `acoustic.scale`, so the same ladders serve every model.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple, TypeVar

import numpy as np
import torch
from jaxtyping import Int

from asrfeat.acoustic.batches import TABLE_CELLS, each_utterance
from asrfeat.frontend.frames import Frames
from asrfeat.hmm.model import AcousticModel
from asrfeat.kernels.values import Scores
from asrfeat.runs.settings import DecodingSettings
from asrfeat.runtime import ranks
from asrfeat.runtime.progress import progress
from asrfeat.runtime.stage import cached
from asrfeat.scoring.errors import count_word_errors, total
from asrfeat.search.decoder import Trials, Words
from asrfeat.search.options import USUAL_LM_WEIGHT, SearchOptions
from asrfeat.systems.system import System

T = TypeVar("T")
Sentences = Sequence[Sequence[str]]

# The far ends are for weak models, whose scores are stretched most on the way to standard units.
LM_WEIGHTS = (0.0, 0.5, 1.0, 2.0, 3.0, 5.0, 7.0, 10.0, 14.0, 19.0, 25.0, 33.0, 45.0, 60.0, 80.0)
PENALTIES = (30.0, 20.0, 10.0, 5.0, 0.0, -5.0, -10.0, -20.0, -30.0, -45.0, -60.0, -80.0, -110.0, -150.0, -200.0)
ROUNDS = 2  # of walking first the one ladder and then the other
# Lattices make a setting cheap to try, so their ladder is finer. They hold the best path only near their own weights.
FINE_LM_WEIGHTS = tuple(float(f"{1.15**rung:.2g}") for rung in range(-5, 32))
NEAR_WEIGHT, NEAR_PENALTY = 1.5, 30.0  # a ratio and a difference, within which lattices need not be made again
DECODES = 3  # of dev, at most, for the lattices of one beam

SAMPLE_SECONDS = 60.0, 180.0  # of dev, that are searched for search errors; the second only to confirm the first
SEARCH_ERRORS = 2.0  # percent of the words; from here on, a wider beam is tried on all of dev
WIDENINGS = 3  # the beam is doubled at most so often


class Weights(NamedTuple):
    lm_weight: float
    penalty: float


EXACT_START = Weights(10.0, -10.0)


class Tuned(NamedTuple):
    search: SearchOptions
    error_rate: float  # on dev
    words: Sentences  # of each dev utterance
    search_errors: float = 0.0  # percent of a sample's words that twice the beam changes, by finding a better path


def tune(system: System, frames: Frames, references: Sentences, settings: DecodingSettings) -> Tuned:
    """Settle the settings that are "auto", and widen the beam if it costs words.

    The references are those of all ranks' frames.
    """
    return Tuned(*_tune(system, frames, references, settings))


def untuned(search: SearchOptions, settings: DecodingSettings) -> SearchOptions:
    """With the settings that are given, and usual values for the others."""
    return search.replace(
        lm_weight=USUAL_LM_WEIGHT if settings.lm_weight == "auto" else settings.lm_weight,
        penalty=0.0 if settings.penalty == "auto" else settings.penalty,
        beam=settings.beam,
    )


@cached("tuning")
def _tune(system: System, frames: Frames, references: Sentences, settings: DecodingSettings) -> Any:
    model, frames = system.model.encoded(frames)
    if model is not system.model and system.decoder:  # which is built here, and so serves the test too
        system = system.replace(model=model)
    speech = ScoredFrames(model, frames)
    tuned = _tune_weights(system, speech, references, settings, untuned(system.search, settings))
    for widenings in range(WIDENINGS + 1):
        tuned = tuned._replace(search_errors=search_errors(system, frames, tuned.search, settings))
        if tuned.search_errors < SEARCH_ERRORS or not settings.widen or widenings == WIDENINGS:
            break
        wider = _tune_weights(system, speech, references, settings, _twice_as_wide(tuned.search, settings))
        if _within_chance(_errors(references, tuned.words) - _errors(references, wider.words)):
            return tuned._replace(search_errors=0.0)  # they cost no words
        tuned = wider
    return tuned


def search_errors(system: System, frames: Frames, options: SearchOptions, settings: DecodingSettings) -> float:
    """The percentage of words that twice the beam changes in a sample of the speech. It needs no transcripts."""
    if options.beam is None:
        return 0.0

    def both(_: Any, scores: Scores) -> list[tuple[Words, Words]]:
        """The words of the wider search, and those of the narrower where its path is worse."""
        narrow = system.decoder.decode(scores, options)
        wide = system.decoder.decode(scores, _twice_as_wide(options, settings))
        return [
            (b.words, (a if b.score > a.score or a.retried else b).words) for a, b in zip(narrow, wide, strict=True)
        ]

    lengths = frames.all_gather(frames.lengths.tolist())
    searched, pairs = set[int](), []
    for seconds in SAMPLE_SECONDS:
        utterances = 1 + frames.count(seconds) * len(lengths) // max(sum(lengths), 1)
        rows = sorted(set(frames.sampled_rows(utterances)) - searched)
        searched.update(rows)
        pairs += frames.all_gather(each_utterance(system.model, frames.select(rows), both))
        wide, narrow = [wide for wide, _ in pairs], [narrow for _, narrow in pairs]
        changed = 100 * float(_errors(wide, narrow).sum()) / max(sum(map(len, wide)), 1)
        if changed < SEARCH_ERRORS or utterances >= len(lengths):
            break
    return changed


def _twice_as_wide(options: SearchOptions, settings: DecodingSettings) -> SearchOptions:
    wider = options.replace(beam=options.beam and 2 * options.beam)
    if settings.widen_count is True and options.max_active:
        return wider.replace(max_active=2 * options.max_active)
    return wider


class ScoredFrames:
    """The dev set, on all ranks. Its frames are scored only once if that is asked for and their table fits."""

    def __init__(self, model: AcousticModel, frames: Frames) -> None:
        self.model, self.frames = model, frames
        self.on_gpu = frames.values.device.type == "cuda"

    def each(self, work: Callable[[Scores], list[T]], keep: bool = False) -> list[T]:
        frames = self.frames
        if keep and not self.on_gpu and len(frames.values) * self.model.emission.pdfs <= TABLE_CELLS:
            with ranks.apart(frames.divided):
                return ranks.shared_out(lambda _: work(self._table), frames.lengths)
        return each_utterance(self.model, frames, lambda _, scores: work(scores))

    @cached_property
    @torch.no_grad()
    def _table(self) -> Scores:
        return self.model.table(self.frames.select(self.frames.share()))


class Candidates:
    """The dev words and errors of each pair of weights, found once.

    Args:
        trials: give this rank's words.
        frames: of dev, whose ranks the words are gathered from.
        references: of all ranks.
        options: with the beam.
        advance: is told of each pair that is tried.
    """

    def __init__(
        self,
        trials: Trials,
        frames: Frames,
        references: Sentences,
        options: SearchOptions,
        advance: Callable[[int], None] = lambda _: None,
    ) -> None:
        self.trials, self.frames, self.references = trials, frames, references
        self.options, self.advance = options, advance
        self._tried: dict[Weights, Tuned] = {}

    def try_together(self, candidates: Sequence[Weights]) -> None:
        if new := [weights for weights in candidates if weights not in self._tried]:
            settings = [self.options.replace(**weights._asdict()) for weights in new]
            for weights, options, words in zip(new, settings, self.trials.words(settings), strict=True):
                words = self.frames.all_gather(words)
                self._tried[weights] = Tuned(
                    options, total(count_word_errors(self.references, words)).error_rate, words
                )
            self.advance(len(new))

    def __getitem__(self, weights: Weights) -> Tuned:
        self.try_together([weights])
        return self._tried[weights]

    def descended(
        self, lm_weights: Sequence[float], penalties: Sequence[float], start: Weights, whole_ladders: bool = False
    ) -> Weights:
        """Walk down each ladder in turn. With `whole_ladders`, all the rungs of one are a batch, to fill a GPU."""
        weights = start
        for _ in range(ROUNDS):
            for name, ladder in (("lm_weight", lm_weights), ("penalty", penalties)):
                rungs = {value: weights._replace(**{name: value}) for value in ladder}
                if whole_ladders and len(ladder) > 1:
                    self.try_together(list(rungs.values()))
                weights = rungs[descend(self._error_rate_at(rungs), ladder, getattr(weights, name))]
        return weights

    def nearest_within_chance(
        self, lm_weights: Sequence[float], penalties: Sequence[float], start: Weights, best: Weights
    ) -> Weights:
        """Of the settings on the way to the best whose errors are within a standard error of its, the nearest to start.

        The best weight differs from speaker to speaker, and dev has few speakers.
        """
        on_the_way = (
            [rung for rung in ladder if min(a, b) <= rung <= max(a, b)]
            for ladder, a, b in zip((lm_weights, penalties), best, start, strict=True)
        )
        nearest_first = sorted(
            map(Weights._make, product(*on_the_way)),
            key=lambda weights: (abs(weights.lm_weight - start.lm_weight), abs(weights.penalty - start.penalty)),
        )
        fewest = _errors(self.references, self[best].words)
        return next(w for w in nearest_first if _within_chance(_errors(self.references, self[w].words) - fewest))

    def may_stay(self, usual: Weights, best: Weights) -> bool:
        """Whether the usual weights are within two standard errors of the best, on a dev set of several speakers.

        They then serve other speakers better than those do that suit dev's few.
        """
        more_errors = _errors(self.references, self[usual].words) - _errors(self.references, self[best].words)
        return len(set(self.frames.all_gather(self.frames.speakers))) > 1 and _within_chance(more_errors, 2)

    def _error_rate_at(self, rungs: dict[float, Weights]) -> Callable[[float], float]:
        return lambda value: self[rungs[value]].error_rate


def _tune_weights(
    system: System, speech: ScoredFrames, references: Sentences, settings: DecodingSettings, options: SearchOptions
) -> Tuned:
    """Trials that are not exact are made again while the best weights are far from those that they were made with."""
    penalties = PENALTIES if settings.penalty == "auto" else (settings.penalty,)
    with progress("tuning on dev") as advance:
        for decodes in range(DECODES):
            trials = system.decoder.trials(speech, options)
            candidates = Candidates(trials, speech.frames, references, options, advance)
            lm_weights = _lm_weights(system, settings, trials.exact)
            if trials.exact:
                start = EXACT_START if len(penalties) > 1 else EXACT_START._replace(penalty=penalties[0])
                start = start if len(lm_weights) > 1 else start._replace(lm_weight=lm_weights[0])
                return candidates[candidates.descended(lm_weights, penalties, start, speech.on_gpu)]
            start = Weights(options.lm_weight, options.penalty)
            best = candidates.descended(lm_weights, penalties, start)
            if decodes == 0 and candidates.may_stay(start, best):
                return candidates[start]
            chosen = candidates.nearest_within_chance(lm_weights, penalties, start, best)
            low, high = sorted([start.lm_weight, chosen.lm_weight])
            if high <= NEAR_WEIGHT * low and abs(chosen.penalty - start.penalty) <= NEAR_PENALTY:
                break
            options = candidates[chosen].search
        return candidates[chosen]


def _lm_weights(system: System, settings: DecodingSettings, exact: bool) -> Sequence[float]:
    if settings.lm_weight != "auto":
        return (settings.lm_weight,)
    if system.ngram is None:  # every word has the same probability, so a weight would only be a second penalty
        return (1.0,)
    return LM_WEIGHTS if exact else FINE_LM_WEIGHTS


def descend(error: Callable[[float], float], ladder: Sequence[float], start: float) -> float:
    """Walk downhill along the ladder. Each rung is averaged with its neighbours, since a small dev set is noisy."""

    def smoothed(rung: int) -> float:
        return sum(error(ladder[min(max(rung + step, 0), len(ladder) - 1)]) for step in (-1, 0, 0, 1))

    rung = min(range(len(ladder)), key=lambda index: abs(ladder[index] - start))
    while len(ladder) > 1:
        best = min((other for other in (rung, rung - 1, rung + 1) if 0 <= other < len(ladder)), key=smoothed)
        if best == rung:
            break
        rung = best
    return ladder[rung]


def _errors(references: Sentences, words: Sentences) -> Int[np.ndarray, " utterances"]:
    return np.array([counts.errors for counts in count_word_errors(references, words)], np.int64)


def _within_chance(more_errors: Int[np.ndarray, " utterances"], standard_errors: int = 1) -> bool:
    """Whether they add up to no more than so many standard errors."""
    return bool(more_errors.sum() <= standard_errors * np.sqrt(np.square(more_errors).sum()))
