"""Read whatever corpus is at a path, whole and unsplit, for aligning or checking it."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from asrfeat.corpus import an4, arctic, folder, fsdd, kaldi, librispeech, table, timit
from asrfeat.corpus.demo import read_demo
from asrfeat.corpus.listing import Entry, Listing
from asrfeat.corpus.own import phone_map
from asrfeat.corpus.paths import child, children, existing, is_audio, recordings
from asrfeat.corpus.records import Utterance
from asrfeat.corpus.vocabulary import words_of
from asrfeat.errors import InputError
from asrfeat.language.cmudict import lookup
from asrfeat.language.lexicon import Lexicon

LexiconSource = Literal["given", "corpus", "cmudict"]


@dataclass(frozen=True)
class Unsplit:
    name: str  # of the layout
    utterances: tuple[Utterance, ...]
    lexicon: Lexicon  # the one given, else the corpus's own, else CMUdict's entries; nothing is added or guessed
    entries: dict[str, Entry]  # by utterance id: the transcript as written, its file and line, and its split if any
    problems: tuple[str, ...]  # with file and line: what could not be read, and what was left out
    phone_map: dict[str, str]  # as in Corpus
    lexicon_source: LexiconSource


def read_any(path: str | Path, lexicon: Lexicon | None = None, encoding: str | None = None) -> Unsplit:
    """Every utterance of a corpus folder, a table or a single recording, with its words spelt as in the lexicon.

    A bad line or file costs only itself, and is named in `problems`. A path with nothing to read raises.
    """
    root = existing(Path(path), "")
    try:
        name, listing, own = _read(root, encoding)
    except OSError as error:
        raise InputError(f"{error.filename or root}: {error.strerror or error}") from error
    problems = (*listing.errors, *listing.warnings)
    if not (listing.entries or problems):
        raise InputError(f"{root}: no corpus here; expected audio with transcripts, a Kaldi data folder or a table")
    source: LexiconSource = "given" if lexicon is not None else "corpus" if own is not None else "cmudict"
    lexicon = own if lexicon is None else lexicon
    utterances = listing.utterances(lexicon)
    if lexicon is None:
        lexicon = lookup(words_of(utterances))
    labels = dict(timit.PHONE_MAP) if name == "timit" else phone_map(utterances, lexicon)
    entries = {entry.utterance.id: entry for entry in listing.entries}
    return Unsplit(name, utterances, lexicon, entries, problems, labels, source)


def _read(root: Path, encoding: str | None) -> tuple[str, Listing, Lexicon | None]:
    """The layout's name, its listing, and its own lexicon if it has one."""
    if not root.is_dir():
        if root.name in ("wav.scp", "text"):
            return "kaldi", kaldi.list_kaldi(root.parent, encoding), None
        sounds = recordings(children(root.parent))
        if is_audio(root) or (root.stem in sounds and root.suffix.lower() in folder.TRANSCRIPTS):
            return "folder", folder.list_folder(root, encoding), None
        if root.suffix.lower() in (".lab", ".textgrid"):
            raise InputError(f"{root}: has no audio beside it")
        return "table", table.list_table(root, encoding), None
    if kaldi.data_folders(root):
        return "kaldi", kaldi.list_kaldi(root, encoding), None
    if (root / an4.MARK).exists():
        return "an4", an4.list_an4(root), an4.an4_lexicon(root)
    if (root / arctic.MARK).exists():
        return "arctic", arctic.list_arctic(root), None
    if all((root / name).exists() for name in ("utterances.jsonl", "lexicon.txt", "audio")) and (demo := _demo(root)):
        return "demo", *demo
    if top := timit.find_timit(root):
        return "timit", timit.list_timit(top), timit.timit_lexicon(top)
    for top in (root, child(root, "librispeech")):
        if top and _any_match(top, ("*/*/*.trans.txt", "*/*/*/*.trans.txt")):
            return "librispeech", librispeech.list_librispeech(top), None

    # A table that is named like a corpus's wins; any other only where no audio has a transcript beside it.
    tables = table.find_tables(root)
    if any(path.stem.lower() in (*table.WHOLE_TABLES, "train") for path in tables):
        listing = table.list_table(root, encoding)
        if listing.entries or not folder.list_folder(root, encoding).entries:
            return "table", listing, None
    beside = folder.list_folder(root, encoding)
    if beside.entries or beside.errors:
        return "folder", beside, None
    if any(map(fsdd.NAME.fullmatch, recordings(children(root / fsdd.MARK)))):
        return "fsdd", fsdd.list_fsdd(root), None
    if any(path.suffix.lower() in table.SUFFIXES for path in [*tables, *children(root)]):
        return "table", table.list_table(root, encoding), None
    return "folder", beside, None


def _any_match(root: Path, patterns: Iterable[str]) -> bool:
    return any(next(root.glob(pattern), None) for pattern in patterns)


def _demo(root: Path) -> tuple[Listing, Lexicon] | None:
    try:
        corpus = read_demo(root)
    except InputError:
        return None  # a user's table of the same name
    listing = Listing()
    for split, utterances in (("train", corpus.train), ("dev", corpus.dev), ("test", corpus.test)):
        for utterance in utterances:
            listing.add(Entry(utterance, " ".join(utterance.words), str(root / "utterances.jsonl"), split=split))
    return listing, corpus.lexicon
