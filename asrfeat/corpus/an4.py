"""CMU's AN4: spelt names, numbers and dates, with its own dictionary and test speakers."""

import re
from pathlib import Path, PurePosixPath

from asrfeat.corpus.download import Archive, locate
from asrfeat.corpus.listing import Entry, Listing
from asrfeat.corpus.paths import audio_at
from asrfeat.corpus.records import GENDERS, Corpus, Utterance
from asrfeat.corpus.splits import by_speaker
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.lexicon_files import read_lexicon

ARCHIVE = Archive(
    "an4.tar.gz", "https://github.com/cmusphinx/an4/archive/b567d132f43304e70a2b2eca6077f22255311812.tar.gz"
)
MARK = "etc/an4_train.fileids"
TRANSCRIPT = re.compile(r"(?:<s>)?(.*?)(?:</s>\s*)?\(([^()\s]+)\)")


def read_an4(root: Path | None = None) -> Corpus:
    root = locate(root, "an4", MARK, ARCHIVE)
    listing = list_an4(root).checked(root)
    lexicon = an4_lexicon(root)
    train, dev = by_speaker(listing.utterances(lexicon, "train"))
    return Corpus("an4", train, dev, listing.utterances(lexicon, "test"), lexicon, 16000, notes=listing.notes)


def an4_lexicon(root: Path) -> Lexicon:
    return read_lexicon(root / "etc/an4.dic")


def list_an4(root: Path) -> Listing:
    listing = Listing()
    for split in ("train", "test"):
        lines = listing.lines(root / f"etc/an4_{split}.fileids")
        files = {PurePosixPath(line).name.lower(): (place, line) for place, line in lines}
        for place, line in listing.lines(root / f"etc/an4_{split}.transcription"):
            match = TRANSCRIPT.fullmatch(line)
            if not match:
                listing.errors.append(f"{place}: expected 'WORDS (utterance-id)'")
            elif (name := match[2].lower()) not in files:
                listing.errors.append(f"{place}: {name} is not in an4_{split}.fileids, or is transcribed twice")
            else:
                audio_place, file = files.pop(name)
                speaker = PurePosixPath(file).parent.name
                utterance = Utterance(name, audio_at(root / "wav" / file), (), speaker, GENDERS.get(speaker[:1]))
                listing.add(Entry(utterance, match[1], place, audio_place, split))
        listing.warnings += [f"{place}: {name} has no transcript and is left out" for name, (place, _) in files.items()]
    return listing
