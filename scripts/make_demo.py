"""Synthesise the demo corpus with eSpeak NG: python scripts/make_demo.py [OUT]"""

import argparse
import ctypes
import json
import shutil
import tempfile
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import espeakng_loader
import numpy as np
import soundfile
from jaxtyping import Float
from scipy.signal import lfilter, resample_poly

from asrfeat.corpus.demo import DATA, SAMPLE_RATE
from asrfeat.corpus.records import Interval
from asrfeat.language.arpabet import VOWELS

SEED = 0
SPLITS = {"train": (8, 20), "dev": (3, 12), "test": (4, 14)}  # voices of each gender, sentences of each voice
FORMANTS = 9
STEP = 128  # samples are multiples of this. FLAC stores no unused bits, and the noise floor hides the rounding.

VERBS = "put push pull move take make choose change show measure join count"
COLOURS = "red green black brown white beige yellow purple"
THINGS = "ship sheep chip toy boy book box ball bell wall ring wing cup cap cat hat house van fan"
DIGITS = "zero oh one two three four five six seven eight nine"
# A sentence takes one word from each slot of a pattern, with the slot's probability.
COMMAND = [("please now", 0.3), (VERBS, 1), ("this that", 1), (COLOURS, 0.8), (THINGS, 1)]
PATTERNS = [
    [*COMMAND, ("up down left right", 0.8), ("now please", 0.3)],
    [*COMMAND, ("and", 1), (COLOURS, 0.5), (THINGS, 1)],
    [(VERBS, 1), (THINGS, 1), (DIGITS, 1), (DIGITS, 1), (DIGITS, 0.6), ("up down left right", 0.3)],
    [(DIGITS, 1)] * 4 + [(DIGITS, 0.5)] * 3,
]

# eSpeak's American phonemes as CMUdict's phones.
PHONES = {symbol: [symbol.upper()] for symbol in "bdfgklmnprstvwz"} | {
    symbol: phones.split()
    for symbol, phones in {
        "tS": "CH", "dZ": "JH", "D": "DH", "T": "TH", "S": "SH", "Z": "ZH", "N": "NG", "h": "HH", "j": "Y", "t#": "T",
        "0": "AA", "a": "AE", "V": "AH", "@": "AH", "O:": "AO", "aU": "AW", "aI": "AY", "E": "EH", "3": "ER",
        "3:": "ER", "eI": "EY", "I": "IH", "i@": "IY", "i:": "IY", "oU": "OW", "OI": "OY", "U": "UH", "u:": "UW",
        "o@": "AO R", "@L": "AH L",  # one sound to eSpeak: we divide its time equally
        ";": "", "r-": "",  # glides between vowels stay with the sound before them
    }.items()
}  # fmt: skip
CLOSED = {"P", "T", "K", "B", "D", "G", "CH", "JH"}


class Voice(NamedTuple):
    name: str
    gender: str
    split: str
    pitch: float  # the lowest, in hertz
    formants: Float[np.ndarray, " formants"]  # in percent of eSpeak's own frequencies
    speed: float  # words a minute
    tilt: float  # of the channel: the coefficient of a one-zero filter


class Sound(NamedTuple):
    start: float
    phoneme: str
    word: int


class Event(ctypes.Structure):
    """espeak_EVENT, of speak_lib.h."""

    END_OF_LIST, WORD, PHONEME = 0, 1, 7
    _fields_ = (
        *((name, ctypes.c_int) for name in ("type", "message", "text_position", "length", "milliseconds", "sample")),
        ("user_data", ctypes.c_void_p),
        ("name", ctypes.c_char * 8),
    )


class Synthesiser:
    SYNCHRONOUS, PHONEME_EVENTS, SPEED = 2, 1, 1

    def __init__(self, scratch: Path) -> None:
        data = shutil.copytree(espeakng_loader.get_data_path(), scratch / "espeak-ng-data")
        self.variant = data / "voices" / "!v" / "demo"
        self.variant.write_text("language variant\nname demo\n")
        self.library = ctypes.CDLL(espeakng_loader.get_library_path())
        self.rate = self.library.espeak_Initialize(self.SYNCHRONOUS, 0, bytes(data), self.PHONEME_EVENTS)
        self.library.espeak_ng_SetRandSeed(ctypes.c_long(SEED + 1))
        signature = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.POINTER(ctypes.c_short), ctypes.c_int, ctypes.POINTER(Event))
        self.callback = signature(self.receive)
        self.library.espeak_SetSynthCallback(self.callback)

    def say(self, text: str, variant: str, speed: int) -> tuple[Float[np.ndarray, " samples"], list[Sound]]:
        self.samples: list[int] = []
        self.sounds: list[Sound] = []
        self.word = -1
        self.variant.write_text(variant)
        if self.library.espeak_SetVoiceByName(b"en-us+demo"):
            raise RuntimeError(f"eSpeak refused the voice:\n{variant}")
        self.library.espeak_SetParameter(self.SPEED, speed, 0)
        self.library.espeak_Synth(text.encode(), ctypes.c_size_t(len(text) + 1), 0, 1, 0, 1, None, None)
        return np.array(self.samples, float), self.sounds

    def receive(self, samples: "ctypes._Pointer[ctypes.c_short]", count: int, events: "ctypes._Pointer[Event]") -> int:
        self.samples += samples[:count] if count else []
        i = 0
        while (event := events[i]).type != Event.END_OF_LIST:
            if event.type == Event.WORD:
                self.word += 1
            elif event.type == Event.PHONEME:
                self.sounds.append(Sound(event.sample / self.rate, event.name.decode().lstrip("',%"), self.word))
            i += 1
        return 0


def make_voices(random: np.random.Generator) -> Iterator[Voice]:
    """Voices differ in pitch, in the length of the vocal tract, in each formant, in speed and in their channel."""
    for gender, pitches, tracts in (("f", (150, 210), (108, 124)), ("m", (70, 110), (88, 104))):
        splits = [split for split, (count, _) in SPLITS.items() for _ in range(count)]
        for number, split in enumerate(splits, 1):
            formants = random.uniform(*tracts) + random.normal(0, 4, FORMANTS)
            speed = random.uniform(180, 230)
            tilt = random.uniform(-0.3, 0.5)
            yield Voice(f"{gender}{number:02}", gender, split, random.uniform(*pitches), formants, speed, tilt)


def make_variant(voice: Voice, random: np.random.Generator) -> str:
    """An eSpeak variant file for one sentence. eSpeak alone repeats itself so exactly that no word is ever mistaken."""
    pitch = voice.pitch * random.uniform(0.9, 1.1)
    lines = ["language variant", "name demo", f"pitch {pitch:.0f} {pitch * random.uniform(1.3, 1.6):.0f}"]
    for number, frequency in enumerate(voice.formants + random.normal(0, 7.5, FORMANTS)):
        lines.append(f"formant {number} {frequency:.0f} {random.integers(55, 120)} {random.integers(80, 180)}")
    lines += [f"flutter {random.integers(2, 12)}", f"roughness {random.integers(3)}"]
    lines.append(f"consonants {random.integers(40, 130)} {random.integers(40, 130)}")
    return "\n".join(lines) + "\n"


def make_sentence(random: np.random.Generator) -> tuple[list[str], str]:
    """The words, and the text to say, where a comma makes a pause."""
    pattern = PATTERNS[random.choice(len(PATTERNS), p=[0.4, 0.2, 0.2, 0.2])]
    words = [str(random.choice(slot.split())) for slot, chance in pattern if random.random() < chance]
    return words, "".join(word + (", " if random.random() < 0.06 else " ") for word in words).rstrip(", ") + "."


def time_phones(samples: Float[np.ndarray, " samples"], rate: int, sounds: list[Sound]) -> list[tuple[Interval, int]]:
    """Phones from the first word to the last, each with the number of its word; pauses belong to word -1."""
    sounding = np.flatnonzero(abs(samples) > 64) / rate
    starts: list[Sound] = []
    second_halves = []
    for sound, end in zip(sounds, [s.start for s in sounds[1:]] + [len(samples) / rate], strict=True):
        phones = ["sil"] if sound.phoneme.startswith("_") else PHONES[sound.phoneme]
        for i, phone in enumerate(phones):
            start = sound.start + i * (end - sound.start) / len(phones)
            word = -1 if phone == "sil" else sound.word
            if starts and starts[-1][1:] == (phone, word):  # a long pause, or the linking r of "four eight"
                continue
            # eSpeak reports a stop at its burst. Its closure, like a pause, begins where the sound before it dies.
            if starts and starts[-1].phoneme != "sil" and (phone in CLOSED or phone == "sil"):
                start = max(sounding[max(int(sounding.searchsorted(start)) - 1, 0)], starts[-1].start + 0.01)
            # It makes most of a word's final l inside the vowel, and reports only the last few milliseconds.
            after_vowel = bool(starts) and starts[-1].word == word and starts[-1].phoneme in VOWELS
            if sound.phoneme == "l" and after_vowel and end - start < 0.06:
                start -= 0.3 * (start - starts[-1].start)
            if i:
                second_halves.append(len(starts))
            starts.append(Sound(start, phone, word))
    for i in second_halves:  # halve these sounds again, since the next phone's start may have moved
        starts[i] = starts[i]._replace(start=(starts[i - 1].start + starts[i + 1].start) / 2)
    return trimmed(starts, len(samples) / rate)


def trimmed(starts: list[Sound], duration: float) -> list[tuple[Interval, int]]:
    """Intervals with no silence at either end, and no gap too short to be a pause."""
    ends = [s.start for s in starts[1:]] + [duration]
    timed = [(Interval(s.start, end, s.phoneme), s.word) for s, end in zip(starts, ends, strict=True)]
    spoken = [i for i, (_, word) in enumerate(timed) if word >= 0]
    kept: list[tuple[Interval, int]] = []
    for phone, word in timed[spoken[0] : spoken[-1] + 1]:
        if word < 0 and phone.end - phone.start < 0.03:
            kept[-1] = (kept[-1][0]._replace(end=phone.end), kept[-1][1])
        else:
            kept.append((phone, word))
    return kept


def record(
    speech: Float[np.ndarray, " samples"], voice: Voice, random: np.random.Generator
) -> Float[np.ndarray, " samples"]:
    """Pass speech through the voice's channel and add the room's noise, about 28 dB below it."""
    speech = lfilter([1, -voice.tilt + random.uniform(-0.3, 0.3)], 1, speech)
    speech *= min(random.uniform(1800, 2800) / speech.std(), 30000 / abs(speech).max())
    noise = lfilter([1], [1, -0.6], random.normal(0, random.uniform(50, 110), len(speech)))
    return np.round((speech + noise) / STEP) * STEP


def make_utterance(synthesiser: Synthesiser, voice: Voice, random: np.random.Generator, audio: Path) -> dict:
    words, text = make_sentence(random)
    speed = round(voice.speed * random.uniform(0.85, 1.15))
    samples, sounds = synthesiser.say(text, make_variant(voice, random), speed)
    if synthesiser.word + 1 != len(words):
        raise RuntimeError(f"eSpeak ran words together in '{text}'")
    timed = time_phones(samples, synthesiser.rate, sounds)

    before, after = (random.integers(12, 26, 2) * SAMPLE_RATE // 100).tolist()
    speech = resample_poly(samples, SAMPLE_RATE, synthesiser.rate)[: round(timed[-1][0].end * SAMPLE_RATE)]
    recording = record(np.pad(speech, (before, after)), voice, random)
    soundfile.write(audio, recording.astype(np.int16), SAMPLE_RATE, compression_level=1)

    def shifted(start: float, end: float, label: str) -> Interval:
        return Interval(round(start + before / SAMPLE_RATE, 3), round(end + before / SAMPLE_RATE, 3), label)

    phones = [shifted(*phone) for phone, _ in timed]
    duration = len(recording) * 1000 // SAMPLE_RATE / 1000
    phones = [Interval(0, phones[0].start, "sil"), *phones, Interval(phones[-1].end, duration, "sil")]
    runs = [(word, [phone for phone, _ in run]) for word, run in groupby(timed, lambda pair: pair[1]) if word >= 0]
    return {
        "id": audio.stem,
        "split": voice.split,
        "speaker": voice.name,
        "gender": voice.gender,
        "words": [shifted(run[0].start, run[-1].end, words[word].upper()) for word, run in runs],
        "phones": phones,
    }


def main(out: Path) -> None:
    random = np.random.default_rng(SEED)
    voices = list(make_voices(random))
    (out / "audio").mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        synthesiser = Synthesiser(Path(scratch))
        utterances = [
            make_utterance(synthesiser, voice, random, out / "audio" / f"{voice.name}-{number:02}.flac")
            for voice in voices
            for number in range(1, SPLITS[voice.split][1] + 1)
        ]
    entries = {
        " ".join([word.label, *(phone.label for phone in utterance["phones"] if word.start <= phone.start < word.end)])
        for utterance in utterances
        if utterance["split"] == "train"
        for word in utterance["words"]
    }
    (out / "lexicon.txt").write_text("".join(f"{entry}\n" for entry in sorted(entries)))
    (out / "utterances.jsonl").write_text("".join(json.dumps(u, separators=(",", ":")) + "\n" for u in utterances))
    for split in SPLITS:
        part = [utterance for utterance in utterances if utterance["split"] == split]
        words = sum(len(u["words"]) for u in part)
        seconds = sum(u["phones"][-1].end for u in part)
        print(f"{split}: {len(part)} utterances, {words} words, {seconds / 60:.1f} minutes")
    print(f"{sum(file.stat().st_size for file in out.rglob('*') if file.is_file()) / 1e6:.2f} MB in {out}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", nargs="?", type=Path, default=DATA)
    main(parser.parse_args().out)
