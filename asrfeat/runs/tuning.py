"""Choosing the language-model weight and the insertion penalty on dev data."""

import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import product
from typing import Any, NamedTuple, cast

import numpy as np

from asrfeat.acoustic.batches import TABLE_CELLS, each_utterance
from asrfeat.frontend.frames import Frames
from asrfeat.kernels.values import Scores
from asrfeat.runs.settings import DecodingSettings
from asrfeat.runtime import ranks
from asrfeat.runtime.progress import progress
from asrfeat.runtime.stage import cached
from asrfeat.scoring.errors import count_word_errors, total
from asrfeat.search.graph_decoder import GraphDecoder, SearchOptions
from asrfeat.systems.system import System

# Wide, because the right scale differs by an order of magnitude between 3 features and 39, or discrete and Gaussian.
LM_WEIGHTS = (0.0, 0.5, 1.0, 2.0, 3.0, 5.0, 7.0, 10.0, 14.0, 19.0, 25.0, 33.0, 45.0)
PENALTIES = (30.0, 20.0, 10.0, 5.0, 0.0, -5.0, -10.0, -20.0, -30.0, -45.0, -60.0, -80.0, -110.0)
FIRST_LM_WEIGHT, FIRST_PENALTY = 10.0, -10.0
ROUNDS = 2
# Lattices make a setting cheap to try, so their ladder is finer. They hold the best path only near their own weights.
FINE_LM_WEIGHTS = tuple(float(f"{1.15**rung:.2g}") for rung in range(-5, 29))
NEAR_WEIGHT, NEAR_PENALTY, DECODES = 1.5, 30.0, 3
USUAL_LM_WEIGHT, BEAM_IN_WEIGHTS = 14.0, 11.0


class Tuned(NamedTuple):
    search: SearchOptions
    error_rate: float  # on dev
    words: Sequence[Sequence[str]]  # heard in each dev utterance


def tune(system: System, frames: Frames, references: Sequence[Sequence[str]], settings: DecodingSettings) -> Tuned:
    """Settle whichever of the two settings is "auto". The references are those of all ranks' frames."""
    return Tuned(*_kept(system, frames, references, settings))


@cached("tuning")
def _kept(system: System, frames: Frames, references: Sequence[Sequence[str]], settings: DecodingSettings) -> Any:
    return (_tune if system.ngram is None else _tune_on_lattices)(system, frames, references, settings)


def _tune(system: System, frames: Frames, references: Sequence[Sequence[str]], settings: DecodingSettings) -> Tuned:
    """The graph is compiled only once, and the frames are scored only once where their table fits in memory."""
    decoder, emission, share = cast(GraphDecoder, system.decoder), system.model.emission, frames.share()
    on_gpu, ahead = frames.values.device.type == "cuda", dict[tuple[float, float], list[tuple[str, ...]]]()
    own, fits = frames.select(share), not on_gpu and len(frames.values) * emission.pdfs <= TABLE_CELLS
    table = [Scores(emission.table(own), own.lengths)] if fits and len(own) else []

    def decode_ahead(ladder: list[tuple[float, float]]) -> None:
        """On a GPU, all the rungs of a ladder are one batch."""
        if on_gpu and (new := [rung for rung in ladder if rung not in ahead]):
            searches = [SearchOptions(*rung, settings.beam) for rung in new]
            found = each_utterance(emission, frames, lambda _, scores: decoder.words_at_settings(scores, searches))
            ahead.update(zip(new, map(list, zip(*found, strict=True)), strict=True))

    with progress("tuning on dev") as advance:

        @cache
        def heard(lm_weight: float, penalty: float, /) -> list[tuple[str, ...]]:
            search = SearchOptions(lm_weight, penalty, settings.beam)
            if on_gpu:
                said = ahead[lm_weight, penalty]
            elif fits:
                with ranks.apart(frames.divided):
                    said = ranks.shared_out(
                        lambda _: [h.words for h in decoder.decode_scores(table, search)], frames.lengths
                    )
            else:
                said = [hypothesis.words for hypothesis in decoder.decode(frames, search)]
            advance(1)
            return frames.all_gather(said)

        @cache
        def error_rate(lm_weight: float, penalty: float, /) -> float:
            return total(count_word_errors(references, heard(lm_weight, penalty))).error_rate

        # In a word loop every word has the same probability, so its weight would only be a second penalty.
        weights = LM_WEIGHTS if system.bigram is not None else (1.0,)
        weights = weights if settings.lm_weight == "auto" else (settings.lm_weight,)
        penalties = PENALTIES if settings.penalty == "auto" else (settings.penalty,)
        first = FIRST_LM_WEIGHT, FIRST_PENALTY if len(penalties) > 1 else penalties[0]
        weight, penalty = _descended(error_rate, weights, penalties, *first, decode_ahead)
        return Tuned(SearchOptions(weight, penalty, settings.beam), error_rate(weight, penalty), heard(weight, penalty))


def usual_lm_weight(beam: float | None) -> float:
    """A guess, for before dev has had its say. A beam shows how far an emission's scores spread."""
    return min((beam or math.inf) / BEAM_IN_WEIGHTS, USUAL_LM_WEIGHT)


def untuned(search: SearchOptions, settings: DecodingSettings) -> SearchOptions:
    """With the settings that are given, and a guess for the others."""
    guess = min(FINE_LM_WEIGHTS, key=lambda own: abs(own - usual_lm_weight(settings.beam)))
    weight = guess if settings.lm_weight == "auto" else settings.lm_weight
    return search.replace(
        lm_weight=weight, penalty=0.0 if settings.penalty == "auto" else settings.penalty, beam=settings.beam
    )


def _tune_on_lattices(
    system: System, frames: Frames, references: Sequence[Sequence[str]], settings: DecodingSettings
) -> Tuned:
    """From one decode, unless the best settings are so far from that decode's that its lattices are no guide."""
    weights = FINE_LM_WEIGHTS if settings.lm_weight == "auto" else (settings.lm_weight,)
    penalties = PENALTIES if settings.penalty == "auto" else (settings.penalty,)
    search = untuned(system.search, settings)
    for _ in range(DECODES):
        tuned = _best_on(system.decoder.lattices(frames, search), frames, references, search, weights, penalties)
        (low, high), moved = sorted([search.lm_weight, tuned.search.lm_weight]), tuned.search.penalty - search.penalty
        if high <= NEAR_WEIGHT * low and abs(moved) <= NEAR_PENALTY:
            break
        search = tuned.search
    return tuned


def _best_on(
    lattices: Sequence[Any],
    frames: Frames,
    references: Sequence[Sequence[str]],
    start: SearchOptions,
    weights: Sequence[float],
    penalties: Sequence[float],
) -> Tuned:
    @cache
    def tried(lm_weight: float, penalty: float, /) -> Tuned:
        words = frames.all_gather([lattice.words_under(lm_weight, penalty) for lattice in lattices])
        search = start.replace(lm_weight=lm_weight, penalty=penalty)
        return Tuned(search, total(count_word_errors(references, words)).error_rate, words)

    best = _descended(lambda *pair: tried(*pair).error_rate, weights, penalties, start.lm_weight, start.penalty)

    def errors(pair: Sequence[float]) -> np.ndarray:
        return np.array([counts.errors for counts in count_word_errors(references, tried(*pair).words)])

    def within_chance(pair: Sequence[float]) -> bool:
        more = errors(pair) - errors(best)
        return bool(more.sum() <= np.sqrt(np.square(more).sum()))

    # The best weight differs from speaker to speaker, and dev has few. So of the settings that are within one standard
    # error of its best, the nearest to the start is taken.
    between = (
        [rung for rung in ladder if min(a, b) <= rung <= max(a, b)]
        for ladder, a, b in zip((weights, penalties), best, (start.lm_weight, start.penalty), strict=True)
    )
    nearest = sorted(product(*between), key=lambda pair: (abs(pair[0] - start.lm_weight), abs(pair[1] - start.penalty)))
    return tried(*next(filter(within_chance, nearest)))


def _descended(
    error: Callable[[float, float], float],
    weights: Sequence[float],
    penalties: Sequence[float],
    weight: float,
    penalty: float,
    ahead: Callable[[list[tuple[float, float]]], None] = lambda _: None,
) -> tuple[float, float]:
    """`ahead` is told of each ladder before it is walked."""
    for _ in range(ROUNDS):
        ahead([(rung, penalty) for rung in weights] if len(weights) > 1 else [(weights[0], p) for p in penalties])
        weight = descend(partial(lambda p, w: error(w, p), penalty), weights, weight)
        ahead([(weight, rung) for rung in penalties])
        penalty = descend(partial(error, weight), penalties, penalty)
    return weight, penalty


def descend(error: Callable[[float], float], ladder: Sequence[float], start: float) -> float:
    """Walk downhill along the ladder. Each rung is averaged with its neighbours, since a small dev set is noisy."""

    def smoothed(rung: int) -> float:
        return sum(error(ladder[min(max(rung + step, 0), len(ladder) - 1)]) for step in (-1, 0, 0, 1))

    rung = min(range(len(ladder)), key=lambda index: abs(ladder[index] - start))
    while (best := min((r for r in (rung, rung - 1, rung + 1) if 0 <= r < len(ladder)), key=smoothed)) != rung:
        rung = best
    return ladder[rung]
