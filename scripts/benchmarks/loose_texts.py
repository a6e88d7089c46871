"""Transcripts that are spoilt on purpose, for the study `alignment`."""

import random
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, takewhile
from pathlib import Path
from typing import NamedTuple

import torch
from torch import Tensor

from asrfeat.alignment.alignment import DOUBTFUL, Alignment
from asrfeat.alignment.forced import force
from asrfeat.api.recordings import Recordings
from asrfeat.corpus.detect import read_any
from asrfeat.corpus.records import Utterance
from asrfeat.corpus.vocabulary import pronounce, words_of
from asrfeat.frontend.speech import read_waveform
from asrfeat.systems.system import System

RATE = 16000


class Part(NamedTuple):
    """One stretch of a joined recording. It may have audio, text or both."""

    samples: Tensor
    words: tuple[str, ...]


Spoiler = Callable[[list[Part]], list[Part]]


def first_minutes(corpus: Path, minutes: float) -> list[Utterance]:
    utterances = sorted((u for u in read_any(corpus).utterances if u.words), key=lambda u: u.id)
    ends = accumulate(Recordings([u]).seconds(u) for u in utterances)
    return utterances[: len(list(takewhile(lambda end: end <= 60 * minutes, ends)))]


def left_out(chosen: Callable[[int, int], bool]) -> Spoiler:
    return lambda parts: [p._replace(words=()) if chosen(n, len(parts)) else p for n, p in enumerate(parts)]


def spoilers(utterances: Sequence[Utterance], noise: Path | None) -> Iterator[tuple[str, Spoiler]]:
    def unsaid(count: int) -> list[Part]:
        return [
            Part(torch.empty(0), tuple(reversed(u.words))) for u in random.Random(count).choices(utterances, k=count)
        ]

    def put(extra: list[Part]) -> Spoiler:
        return lambda parts: [extra[0], *parts[: len(parts) // 2], *extra[1:], *parts[len(parts) // 2 :]]

    yield "the whole text", lambda parts: parts
    yield "the first ten sentences left out, or half", left_out(lambda n, size: n < min(10, size // 2))
    yield "five in the middle left out, or a third", left_out(lambda n, size: 0 <= n - size // 3 < min(5, size // 3))
    yield "every third left out", left_out(lambda n, _: n % 3 == 1)
    yield "21 sentences added that were not said", put(unsaid(21))
    if noise:
        sounds = [read_waveform(Utterance("", path, (), ""), RATE) for path in sorted(noise.glob("*.flac"))]
        yield "noises put before and between", put([Part(0.05 * sound / sound.std(), ()) for sound in sounds])


def loose(system: System, utterances: Sequence[Utterance], noise: Path | None) -> None:
    """Count the spoken words whose middle is aligned outside their own sentence, or that are not aligned at all."""
    system = system.replace(lexicon=pronounce(words_of(utterances))[0])
    chapters = defaultdict(list)
    for u in utterances:
        chapters[u.id.rpartition("-")[0]].append(Part(read_waveform(u, RATE), u.words))
    print(f"{len(chapters)} chapters | words said | outside | % | unsaid | placed | % of untranscribed time marked")
    for name, spoil in spoilers(utterances, noise):
        print_row(name, sum((counted(system, spoil(parts)) for parts in chapters.values()), Counter()))
    whole = [part for parts in chapters.values() for part in parts]
    print_row("all in one recording, every tenth left out", counted(system, left_out(lambda n, _: n % 10 == 0)(whole)))


def print_row(name: str, n: Counter) -> None:
    marked = f"{100 * n['marked'] / n['untranscribed']:.0f}" if n["untranscribed"] else ""
    outside = f"{n['said']:,}", n["outside"], f"{100 * n['outside'] / n['said']:.2f}"
    print(name, *outside, f"{n['unsaid']:,}", n["placed"], marked, sep=" | ", flush=True)


def counted(system: System, parts: list[Part]) -> Counter:
    edges = [0.0, *accumulate(len(part.samples) / RATE for part in parts)]
    spans = list(zip(edges, edges[1:], parts, strict=False))
    samples = torch.cat([part.samples for part in parts])
    words = tuple(word for part in parts for word in part.words)
    ((_, found),) = force(system, [Utterance("joined", Path(), words, "")], read=lambda *_: samples)
    assert isinstance(found, Alignment)
    middles = {number: (word.start + word.end) / 2 for number, word in zip(found.numbers, found.words, strict=True)}
    counts: Counter = Counter()
    for number, (start, end) in enumerate((start, end) for start, end, part in spans for _ in part.words):
        if start == end:
            counts.update(unsaid=1, placed=int(number in middles))
        else:
            counts.update(said=1, outside=int(not start <= middles.get(number, -1) <= end))
    for start, end in ((start, end) for start, end, part in spans if not part.words):
        marked = sum(max(0.0, min(end, mark.end) - max(start, mark.start)) for mark in found.untranscribed)
        counts.update(untranscribed=end - start, marked=marked)
    return counts


def doubt(system: System, corpora: Sequence[Path], minutes: float) -> None:
    """A wrong text is another utterance's, of about the same length. Half of each speaker's texts are spoilt."""
    heads = "right texts", "% doubtful", "% loose", "wrong texts", "% doubtful", "right words: % flagged"
    print("corpus", *heads, "swapped words: % flagged", sep=" | ")
    for corpus in corpora:
        said = first_minutes(corpus, minutes)
        draw = random.Random(0)
        aligner = system.replace(lexicon=pronounce(words_of(said))[0])
        by_length = sorted(said, key=lambda u: (len(" ".join(u.words)), draw.random()))
        tokens = [word for u in said for word in u.words]
        wrong, swapped, places = {}, {}, {}
        for place, u in list(enumerate(by_length))[::2]:
            others = (other.words for other in [*by_length[place:], *reversed(by_length)] if other.words != u.words)
            wrong[u.id] = next(others)
            places[u.id] = draw.randrange(len(u.words))
            word = next(word for word in draw.choices(tokens, k=100) if word != u.words[places[u.id]])
            swapped[u.id] = (*u.words[: places[u.id]], word, *u.words[places[u.id] + 1 :])
        right, misread, slipped = (
            {u.id: found for u, found in force(aligner, [replace(u, words=texts.get(u.id, u.words)) for u in said])}
            for texts in ({}, wrong, swapped)
        )
        cells = [
            f"{len(right):,}",
            _share([_doubtful(found) for found in right.values()]),
            _share([isinstance(f, Alignment) and bool(f.untranscribed or f.unsaid) for f in right.values()]),
            f"{len(wrong):,}",
            _share([_doubtful(misread[name]) for name in wrong]),
            _share([_flagged(right[u.id], number) for u in said for number in range(len(u.words))]),
            _share([_flagged(slipped[name], number) for name, number in places.items()]),
        ]
        print(corpus.name, *cells, sep=" | ", flush=True)


def _doubtful(found: object) -> bool:
    return not isinstance(found, Alignment) or found.confidence < DOUBTFUL


def _flagged(found: object, number: int) -> bool:
    rated = dict(zip(found.numbers, found.confidences, strict=True)) if isinstance(found, Alignment) else {}
    return (confidence := rated.get(number, 0.0)) is not None and confidence < DOUBTFUL


def _share(flags: list[bool]) -> str:
    return f"{100 * sum(flags) / len(flags):.1f}"
