"""The Free Spoken Digit Dataset: single digits, with the same speakers in training and test."""

import re
from pathlib import Path

from asrfeat.corpus.download import Archive, locate
from asrfeat.corpus.listing import Entry, Listing
from asrfeat.corpus.paths import children, recordings
from asrfeat.corpus.records import Corpus, Gender, Utterance
from asrfeat.corpus.vocabulary import pronounce
from asrfeat.errors import InputError

ARCHIVE = Archive(
    "fsdd.tar.gz",
    "https://github.com/Jakobovski/free-spoken-digit-dataset/archive/26eb9aaf76e81b692f806f9140c2d2777410d7a1.tar.gz",
)
MARK = "recordings"
NAME = re.compile(r"([0-9])_(.+)_([0-9]+)")
DIGITS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
SPEAKERS: dict[str, Gender] = dict.fromkeys(("george", "jackson", "lucas", "nicolas", "theo", "yweweler"), "m")


def read_fsdd(root: Path | None = None) -> Corpus:
    root = locate(root, "fsdd", MARK, ARCHIVE)
    listing = list_fsdd(root).checked(root)
    lexicon, _ = pronounce(set(DIGITS))
    train, dev, test = (listing.utterances(lexicon, split) for split in ("train", "dev", "test"))
    if not (train and dev and test):
        raise InputError(f"{root / MARK}: needs takes 0-4 for test, 5-9 for dev and later ones for training")
    return Corpus("fsdd", train, dev, test, lexicon, 8000, notes=listing.notes)


def list_fsdd(root: Path) -> Listing:
    listing = Listing()
    for name, audio in recordings(children(root / MARK)).items():
        if match := NAME.fullmatch(name):
            digit = int(match[1])
            speaker = match[2]
            take = int(match[3])
            utterance = Utterance(name, audio, (), speaker, SPEAKERS.get(speaker))
            split = "test" if take < 5 else "dev" if take < 10 else "train"
            listing.add(Entry(utterance, DIGITS[digit], str(audio), split=split))
        else:
            listing.warnings.append(f"{audio}: not named digit_speaker_take, and left out")
    return listing
