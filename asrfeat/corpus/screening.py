"""The checks that a run starts with, so that no speech is in two splits and no digital silence is read."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from asrfeat.corpus.copies import STEPS, Sound, find_copies, read_sound
from asrfeat.corpus.records import Corpus, Interval, Utterance
from asrfeat.corpus.splits import Part, carve_dev, resplit
from asrfeat.corpus.waveforms import shortened_times
from asrfeat.errors import InputError
from asrfeat.runtime import ranks
from asrfeat.runtime.stage import cached

Sounds = dict[str, Sound]  # by utterance id
Causes = dict[str, str]  # why each utterance is left out, by utterance id


def sounds_of(*splits: Sequence[Utterance]) -> Sounds:
    """Summarise the audio of every utterance. Under torchrun, a rank reads the speakers whose features it will make."""
    sounds: Sounds = {}
    for split in filter(None, splits):
        rows = ranks.local_groups([utterance.voice for utterance in split])
        share = ranks.dealt(split) if rows is None else [split[row] for row in rows]
        audio_only = [Utterance("", u.audio, (), "", span=u.span, channel=u.channel) for u in share]
        with ranks.apart():
            signatures, details = _read_sounds(audio_only)
        found = {u.id: Sound(row, *rest) for u, row, rest in zip(share, signatures.numpy(), details, strict=True)}
        for gathered in ranks.gather(found):
            sounds |= gathered
    return sounds


@cached("sounds")
def _read_sounds(utterances: Sequence[Utterance]) -> Any:
    """The signatures as one tensor, [utterances, steps], and the other fields of each `Sound`."""
    with ThreadPoolExecutor(torch.get_num_threads()) as pool:
        sounds = list(pool.map(read_sound, utterances))
    signatures = np.array([sound.signature for sound in sounds], np.float32).reshape(-1, STEPS)
    return torch.from_numpy(signatures), [sound[1:] for sound in sounds]


def without_leaks(corpus: Corpus, sounds: Sounds) -> tuple[Corpus, Causes, Causes]:
    """Remove copies of test speech from train and dev, and copies of dev speech from train.

    Returns the corpus as if the copies had never been in it, then the removals from train and those from dev.
    """
    lost_by_train = leaks(corpus.train, corpus.test, "test", sounds)
    lost_by_dev = leaks(corpus.dev, corpus.test, "test", sounds)
    train = without(corpus.train, lost_by_train)
    dev = without(corpus.dev, lost_by_dev)
    if (lost_by_train or lost_by_dev) and corpus.dev_seed is not None:
        train, dev = carve_dev(sorted(train + dev, key=lambda u: u.id), corpus.test, corpus.dev_seed)
    lost_by_train |= leaks(train, dev, "dev", sounds)
    train = without(train, lost_by_train)
    if not (lost_by_train or lost_by_dev):
        return corpus, {}, {}
    if not (train and dev):
        example = next(iter((lost_by_train | lost_by_dev).values()))
        raise InputError(f"the {'dev' if train else 'train'} set has no speech of its own; for example, {example}")
    return resplit(corpus, train, dev, corpus.test), lost_by_train, lost_by_dev


def leaks(utterances: Sequence[Utterance], held_out: Sequence[Utterance], split: str, sounds: Sounds) -> Causes:
    """A message for each utterance that is a copy of one in `held_out`, the set that is named `split`."""
    copies = find_copies(utterances, held_out, sounds)
    return {
        u.id: f"{u.audio}: has the same audio as the {split} utterance {copies[u.id].id}"
        for u in utterances
        if u.id in copies
    }


def without(utterances: Sequence[Utterance], causes: Causes) -> Part:
    return tuple(utterance for utterance in utterances if utterance.id not in causes)


def without_digital_silence(corpus: Corpus, sounds: Sounds) -> Corpus:
    train, dev, test = (with_cuts(split, sounds) for split in (corpus.train, corpus.dev, corpus.test))
    return replace(corpus, train=train, dev=dev, test=test)


def with_cuts(utterances: Sequence[Utterance], sounds: Sounds) -> Part:
    """Mark each utterance's digital silence to be skipped when it is read, and move its time labels to match."""
    return tuple(_with_cuts(u, sounds[u.id].silences) if sounds[u.id].silences else u for u in utterances)


def _with_cuts(utterance: Utterance, silences: list[list[float]]) -> Utterance:
    def moved(labels: tuple[Interval, ...] | None) -> tuple[Interval, ...] | None:
        if not labels:
            return labels
        times = shortened_times(np.array([label[:2] for label in labels]), np.array(silences)).round(9).tolist()
        return tuple(Interval(start, end, label.label) for (start, end), label in zip(times, labels, strict=True))

    return replace(
        utterance,
        cuts=tuple((start, end) for start, end in silences),
        phone_times=moved(utterance.phone_times),
        word_times=moved(utterance.word_times),
    )
