"""CMU ARCTIC: one speaker reading sentences, as a closed task of 700 sentences and 1,968 words."""

import re
from pathlib import Path
from typing import Literal

from asrfeat.corpus.download import Archive, locate
from asrfeat.corpus.listing import Entry, Listing
from asrfeat.corpus.paths import audio_at
from asrfeat.corpus.records import Corpus, Gender, Utterance
from asrfeat.corpus.vocabulary import pronounce, words_of
from asrfeat.errors import InputError

SITE = "http://festvox.org/cmu_arctic/packed"
SPEAKERS: dict[str, tuple[Gender, str]] = {  # the archives' SHA-256 sums are those that torchaudio publishes
    "slt": ("f", "7c173297916acf3cc7fcab2713be4c60b27312316765a90934651d367226b4ea"),
    "clb": ("f", "3f16dc3f3b97955ea22623efb33b444341013fc660677b2e170efdcc959fa7c6"),
    "bdl": ("m", "26b91aaf48b2799b2956792b4632c2f926cd0542f402b5452d5adecb60942904"),
    "rms": ("m", "c6dc11235629c58441c071a7ba8a2d067903dfefbaabc4056d87da35b72ecda4"),
}
MARK = "etc/txt.done.data"
PROMPT = re.compile(r'\(\s*(\S+)\s+"(.*)"\s*\)')

# The task is the first 700 sentences with no numeral and only CMUdict words. They are named here so that a new edition
# of CMUdict cannot change the task.
_EXCLUDED = {
    "a": {34, 56, 72, 73, 89, 299, 327, 350, 425, 438, 439, 451, 525, 563, 566, 581, 583, 584},
    "b": {11, 76, 117, 123},
}
TASK = [
    f"arctic_{part}{number:04}"
    for part, last in (("a", 593), ("b", 129))
    for number in range(1, last + 1)
    if number not in _EXCLUDED[part]
]


def read_arctic(root: Path | None = None, speaker: Literal["slt", "clb", "bdl", "rms"] = "slt") -> Corpus:
    folder = f"cmu_us_{speaker}_arctic"
    root = locate(root, folder, MARK, Archive(f"{folder}.tar.bz2", f"{SITE}/{folder}.tar.bz2", SPEAKERS[speaker][1]))
    listing = list_arctic(root, speaker).checked(root)
    found = {utterance.id: utterance for utterance in listing.utterances(None)}
    test_names = TASK[6::7]
    dev_names = [name for name in TASK if name not in test_names][9::10]
    train_names = sorted(set(TASK) - {*test_names, *dev_names})
    train, dev, test = (
        tuple(found[name] for name in names if name in found) for names in (train_names, dev_names, test_names)
    )
    if not (train and dev and test):
        raise InputError(f"{root / MARK}: too few of ARCTIC's sentences {TASK[0]} to {TASK[-1]} are here")

    lexicon, notes = pronounce(words_of(train + dev + test))
    notes += (f"closed vocabulary: the task is defined by the {len(lexicon):,} words of all its sentences",)
    if absent := len(set(TASK) - set(found)):
        notes += (f"{root / MARK} lacks {absent} of the task's {len(TASK)} sentences",)
    return Corpus("arctic", train, dev, test, lexicon, 16000, notes=notes)


def list_arctic(root: Path, speaker: str = "unknown") -> Listing:
    if named := re.fullmatch(r"cmu_us_(\w+)_arctic", root.name):
        speaker = named[1]
    gender = SPEAKERS[speaker][0] if speaker in SPEAKERS else None
    listing = Listing()
    for place, line in listing.lines(root / MARK):
        if match := PROMPT.fullmatch(line):
            utterance = Utterance(match[1], audio_at(root / "wav" / match[1]), (), speaker, gender)
            listing.add(Entry(utterance, match[2].replace("-", " "), place, place))
        else:
            listing.errors.append(f'{place}: expected ( utterance-id "Sentence." )')
    return listing
