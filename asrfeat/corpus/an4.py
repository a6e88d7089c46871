"""CMU's AN4: spelt names, numbers and dates, with its own dictionary and test speakers."""

from dataclasses import replace
from pathlib import Path

from asrfeat.corpus.download import Archive, locate
from asrfeat.corpus.listing import Listing
from asrfeat.corpus.records import GENDERS, Corpus
from asrfeat.corpus.sphinx import list_sphinx
from asrfeat.corpus.splits import by_speaker
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.lexicon_files import read_lexicon

ARCHIVE = Archive(
    "an4.tar.gz", "https://github.com/cmusphinx/an4/archive/b567d132f43304e70a2b2eca6077f22255311812.tar.gz"
)
MARK = "etc/an4_train.fileids"


def read_an4(root: Path | None = None) -> Corpus:
    root = locate(root, "an4", MARK, ARCHIVE)
    listing = list_an4(root).checked(root)
    lexicon = an4_lexicon(root)
    train, dev = by_speaker(listing.utterances(lexicon, "train"))
    return Corpus("an4", train, dev, listing.utterances(lexicon, "test"), lexicon, 16000, notes=listing.notes)


def an4_lexicon(root: Path) -> Lexicon:
    return read_lexicon(root / "etc/an4.dic")


def list_an4(root: Path) -> Listing:
    """The first letter of a speaker's name is the gender."""
    listing = list_sphinx(root, "an4")
    listing.entries = [
        entry._replace(utterance=replace(entry.utterance, gender=GENDERS.get(entry.utterance.speaker[:1])))
        for entry in listing.entries
    ]
    return listing
