"""The words of VoxAngeles, with the boundaries that its authors corrected and those that MFA had given them."""

import csv
import zipfile
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

from asrfeat.corpus.records import Interval, Utterance
from asrfeat.formats.text import read_text

CORRECTED = "data/phonetic_measurements/voxangeles_durations.tsv"
FROM_MFA = "lrec-coling_analyses/mfa_alignments.tsv"


class Word(NamedTuple):
    """A recording of one word. Its speaker is its language, and its one word is its own name."""

    utterance: Utterance
    phones: list[Interval]
    from_mfa: list[Interval]


def read_words(clone: Path, scratch: Path) -> list[Word]:
    corrected, from_mfa = _phones(clone / CORRECTED), _phones(clone / FROM_MFA)
    for archive in sorted(clone.glob("data/audited_aligned/*.zip")):
        with zipfile.ZipFile(archive) as packed:
            packed.extractall(scratch, [name for name in packed.namelist() if Path(name).stem in corrected])
    recordings = sorted((path.stem, path) for path in scratch.rglob("*.wav"))
    return [
        Word(Utterance(name, path, (name,), name[:3]), corrected[name], from_mfa[name]) for name, path in recordings
    ]


def halves(words: list[Word]) -> dict[str, list[Word]]:
    """The languages alternate between them, in the order of their codes."""
    languages = sorted({word.utterance.speaker for word in words})
    chosen = {"dev": languages[0::2], "test": languages[1::2]}
    return {half: [word for word in words if word.utterance.speaker in codes] for half, codes in chosen.items()}


def _phones(table: Path) -> dict[str, list[Interval]]:
    phones = defaultdict(list)
    for row in csv.DictReader(read_text(table).splitlines(), delimiter="\t", quoting=csv.QUOTE_NONE):
        phones[row["file"]].append(Interval(float(row["pstart"]), float(row["pend"]), "".join(row["phone"].split())))
    return phones
