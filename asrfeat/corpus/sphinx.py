"""A sphinxtrain database: etc/NAME_train.fileids and .transcription, the same for test, etc/NAME.dic and wav/."""

import re
from collections import Counter, defaultdict
from pathlib import Path, PurePosixPath

from asrfeat.corpus.listing import Entry, Listing
from asrfeat.corpus.paths import existing, resolve
from asrfeat.corpus.records import Corpus, Utterance
from asrfeat.corpus.split_names import named_split
from asrfeat.corpus.user_corpus import SampleRate, assemble
from asrfeat.corpus.vocabulary import Vocabulary
from asrfeat.errors import InputError
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.lexicon_files import read_lexicon

NEEDS = "etc/NAME_train.fileids and etc/NAME_train.transcription"
TRANSCRIPT = re.compile(r"(?:<s>)?(.*?)(?:</s>\s*)?\(([^()\s]+)\)")


def read_sphinx(
    root: Path | None = None,
    lexicon: str | Path | None = None,
    vocabulary: Vocabulary = "auto",
    keep_stress: bool = False,
    split_seed: int = 0,
    sample_rate: SampleRate | None = None,
    encoding: str | None = None,
    language: str | None = None,
) -> Corpus:
    root = existing(root, "sphinx")
    if not (name := database_name(root)):
        raise InputError(f"{root}: a sphinxtrain database needs {NEEDS}")
    dictionary = None if lexicon else sphinx_lexicon(root, name, keep_stress, encoding)
    listing = list_sphinx(root, name, encoding)
    chosen = dictionary or lexicon or "cmudict"
    return assemble(
        "sphinx", root, listing, chosen, vocabulary, split_seed, sample_rate, keep_stress, encoding, language
    )


def database_name(root: Path) -> str | None:
    lists = (path for path in sorted(root.glob("etc/*_train.fileids")) if path.with_suffix(".transcription").exists())
    return next((path.name.removesuffix("_train.fileids") for path in lists), None)


def sphinx_lexicon(root: Path, name: str, keep_stress: bool = False, encoding: str | None = None) -> Lexicon | None:
    """The dictionary, with the noises and silences of the filler dictionary."""
    dictionary, fillers = root / f"etc/{name}.dic", root / f"etc/{name}.filler"
    if not dictionary.exists():
        return None
    return read_lexicon(dictionary, keep_stress, encoding, also=[fillers] if fillers.exists() else [])


def list_sphinx(root: Path, name: str, encoding: str | None = None) -> Listing:
    """The speaker is the folder that holds the recording."""
    listing = Listing()
    lists = [root / f"etc/{name}_{split}.fileids" for split in ("train", "dev", "test")]
    for fileids in (path for path in lists if path.exists()):
        split = named_split(fileids.stem.removeprefix(name))
        lines = [(place, line.replace("\\", "/")) for place, line in listing.lines(fileids, encoding)]
        repeats = Counter(PurePosixPath(line).name.lower() for _, line in lines)
        files = defaultdict(list)  # speakers may use the same names, and then the order tells
        for place, line in lines:
            files[PurePosixPath(line).name.lower()].append((place, line))
        for place, line in listing.lines(fileids.with_suffix(".transcription"), encoding):
            if not (match := TRANSCRIPT.fullmatch(line)):
                listing.errors.append(f"{place}: expected 'WORDS (utterance-id)'")
            elif not files[short := PurePosixPath(match[2]).name.lower()]:
                listing.errors.append(f"{place}: {short} is not in {fileids.name}, or is transcribed twice")
            else:
                audio_place, file = files[short].pop(0)
                audio = resolve(file, [root / "wav"])
                audio = audio if audio.exists() else root / f"wav/{file}.wav"
                utterance = Utterance(short if repeats[short] == 1 else file, audio, (), audio.parent.name)
                listing.add(Entry(utterance, match[1], place, audio_place, split))
        for short, left in files.items():
            listing.warnings += [f"{place}: {short} has no transcript and is left out" for place, _ in left]
    return listing
