"""A model for forced alignment: trained on short utterances or on long recordings, or adapted from another."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cache

from asrfeat.alignment.aligner import NARROW_RATE, Aligner, Narrowband
from asrfeat.alignment.alignment import DOUBTFUL, Alignment
from asrfeat.alignment.forced import force
from asrfeat.alignment.pronouncing import pronouncing
from asrfeat.corpus.records import Utterance
from asrfeat.corpus.vocabulary import words_of
from asrfeat.errors import InputError
from asrfeat.formats.audio import audio_info
from asrfeat.recipes.aligner.adapting import adapted, starting_system
from asrfeat.recipes.aligner.corrections import with_habits
from asrfeat.recipes.aligner.network import with_network
from asrfeat.recipes.aligner.segments import trusted
from asrfeat.recipes.aligner.settings import Settings
from asrfeat.recipes.aligner.training import from_ends, from_utterances
from asrfeat.runs.run import Run
from asrfeat.runs.sheets import Sheet
from asrfeat.systems.system import System

ENOUGH = 300.0  # seconds of short utterances, to make the first model from
ROUNDS = 2  # of cutting the long recordings up, and training on the parts


def recipe(run: Run) -> None:
    settings = run.settings(Settings, "aligner")
    corpus = run.corpus
    training = corpus.train + corpus.dev + (() if settings.hold_out else corpus.test)
    utterances = list({utterance.id: utterance for utterance in training}.values())
    if settings.start is None:
        system: System = trained(run, settings, utterances)
    else:
        start = starting_system(run, settings.start)
        system = adapted(run, start, utterances, settings.prior_frames)
        if isinstance(start, Aligner) and isinstance(system, Aligner):
            system = with_habits(run, start, system, utterances)
    run.save("aligner", system)
    if settings.hold_out and corpus.test:
        report(run, system, "test", corpus.test)
    else:
        report(run, system, "training", utterances)


def trained(run: Run, settings: Settings, utterances: Sequence[Utterance]) -> Aligner:
    rate = run.corpus.sample_rate
    seconds = cache(_seconds)
    short = [u for u in utterances if seconds(u) <= settings.longest]
    long = [u for u in utterances if seconds(u) > settings.longest]
    enough = sum(map(seconds, short)) >= min(ENOUGH, sum(map(seconds, long)))
    aligner = from_utterances(run, settings, short, rate) if enough else from_ends(run, settings, long, rate)
    parts: list[Utterance] = []
    for _ in range(ROUNDS if long else 0):
        parts = trusted(run, aligner, long)
        if not parts + short:
            raise InputError("no part of a recording could be matched with its text; add some short utterances")
        aligner = from_utterances(run, settings, short + parts, rate)
    if long:
        share = sum(map(seconds, parts)) / sum(map(seconds, long))
        run.note(f"{len(long)} long recordings were cut up, and {share:.0%} of their time was trained on")
    if settings.network:
        aligner = with_network(run, settings, aligner, short + parts)
    if settings.narrowband and rate > NARROW_RATE:
        narrow = from_utterances(run, settings, short + parts, NARROW_RATE)
        narrow = with_network(run, settings, narrow, short + parts) if settings.network else narrow
        aligner = aligner.replace(narrowband=Narrowband(narrow.frontend, narrow.model, narrow.timing))
    return aligner


def report(run: Run, system: System, name: str, utterances: Sequence[Utterance]) -> None:
    """An aligner has no error rate, so this says how well the transcripts fit."""
    system = pronouncing(system, words_of(utterances))
    with run.results.timed("align"):
        found = [
            alignment for _, alignment in force(system, utterances, run.device) if isinstance(alignment, Alignment)
        ]
    figures = {
        "utterances": len(utterances),
        "aligned": len(found),
        "doubtful": sum(alignment.confidence < DOUBTFUL for alignment in found),
        "words": sum(len(utterance.words) for utterance in utterances),
        "words placed": sum(len(alignment.words) for alignment in found),
        "mean confidence %": 100 * sum(alignment.confidence for alignment in found) / max(len(found), 1),
    }
    run.results.extra["aligner"] = {"speech": name, **figures}
    run.results.tables.append(Sheet(("speech", *figures), [(name, *figures.values())], "aligner/model"))


def _seconds(utterance: Utterance) -> float:
    start, end = utterance.span or (0.0, -1.0)
    with suppress(InputError):  # an unreadable file is reported when its audio is read
        if end < 0:
            info = audio_info(utterance.audio)
            end = info.frames / info.rate
    return max(end - start, 0.0)
