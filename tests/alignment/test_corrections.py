"""Learning a labeller's boundaries, and keeping words that are hard to hear."""

import json

import numpy as np
import pytest
import torch
from scipy.signal import fftconvolve

from asrfeat.alignment.habits import Boundary, Habits
from asrfeat.formats.textgrid import write_textgrid
from asrfeat.phonetics.phones import is_vowel
from tests.alignment.test_command import trained, write

LATER = 0.025  # seconds, by which the made-up labeller starts a long vowel after a consonant


def moved_onsets(phones):
    return [
        n
        for n in range(1, len(phones))
        if is_vowel(phones[n].label)
        and not is_vowel(phones[n - 1].label)
        and phones[n - 1].end == phones[n].start
        and phones[n].end - phones[n].start > 2 * LATER
    ]


@pytest.mark.parametrize("text_beside", [False, True])
def test_a_labellers_habit_is_learnt_and_reported(english, sentences, tmp_path, text_beside):
    audio, texts = map(list, zip(*sentences[:16], strict=True))
    aligned = english.align(audio, texts, 16000, same_speaker=True)
    for number, transcript in enumerate(aligned[:12]):
        later = {transcript.phones[n].start for n in moved_onsets(transcript.phones)}
        tiers = {
            name: [
                (a + LATER * (a in later), b + LATER * (b in later), label) for a, b, label in transcript.tiers[name]
            ]
            for name in ("words", "phones")
        }
        write(tmp_path / f"in/slt/{number}.wav", audio[number], texts[number] if text_beside else None)
        write_textgrid(tmp_path / f"in/slt/{number}.TextGrid", tiers, len(audio[number]) / 16000)
    learnt = trained(tmp_path, "aligner.start=english").align(audio, texts, 16000, same_speaker=True)
    agreement = json.loads((tmp_path / "out/results.json").read_text())["agreement"]["phones"]
    assert agreement["before"] < 80 and agreement["after"] > agreement["before"] + 10

    unseen = [
        (old, new) for old, new in zip(aligned[12:], learnt[12:], strict=True) if len(old.phones) == len(new.phones)
    ]
    shifts = [new.phones[n].start - old.phones[n].start for old, new in unseen for n in moved_onsets(old.phones)]
    assert len(shifts) > 10 and np.median(shifts) == pytest.approx(LATER, abs=0.008)


def test_habits_ignore_gross_errors_and_never_swallow_a_phone():
    boundaries = [Boundary("S", "IY", 0.07, 0.07)] * 100
    habits = Habits.fitted(boundaries, np.array([0.01] * 95 + [-0.5] * 5))
    assert habits.shift(boundaries[0]) == pytest.approx(0.01, abs=0.002)
    assert 0.003 < habits.shift(Boundary("F", "AA", 0.07, 0.07)) < 0.008  # by their manners alone
    assert habits.shift(Boundary("S", "IY", 0.07, 0.01)) <= 0.004


def across_the_room(samples):
    time = np.arange(8000) / 16000
    response = 0.02 * np.random.default_rng(0).standard_normal(len(time)) * 10 ** (-3 * time / 0.3)
    response[0] = 1
    wet = torch.from_numpy(fftconvolve(samples.numpy(), response)[: len(samples)]).float()
    return 0.05 * wet * samples.std() / wet.std()


def test_a_distant_speakers_words_are_kept_but_not_a_wrong_text_in_their_place(english, sentences, monkeypatch):
    parts = [across_the_room(samples) if n == 4 else samples for n, (samples, _) in enumerate(sentences[:9])]
    texts = [text for _, text in sentences[:9]]
    right = english.align(torch.cat(parts), " ".join(texts), 16000)
    start, end = (sum(map(len, parts[:stop])) / 16000 for stop in (4, 5))
    assert [word.label for word in right.words if start < (word.start + word.end) / 2 < end] == texts[4].split()
    wrong = english.align(torch.cat(parts), " ".join([*texts[:4], sentences[20][1], *texts[5:]]), 16000)
    assert wrong.unsaid and wrong.untranscribed

    monkeypatch.setattr("asrfeat.alignment.renormalising.second_look", lambda *given: given[-2:])
    assert english.align(torch.cat(parts), " ".join(texts), 16000).unsaid


def test_halting_speech_in_noise_keeps_its_words(english, shared):
    recording = shared / "reported/halting/rumble.flac"
    found = english.align(recording, recording.with_suffix(".txt").read_text())
    starts = [float(line.split()[0]) for line in recording.with_suffix(".times").read_text().splitlines()]
    errors = [abs(word.start - start) for word, start in zip(found.words, starts, strict=True)]
    assert sum(error > 0.3 for error in errors) <= 2
