"""Tell a corpus's layout from its files, and list it."""

from collections.abc import Callable
from pathlib import Path

from asrfeat.corpus import an4, arctic, folder, fsdd, kaldi, librispeech, table, timit
from asrfeat.corpus.demo import read_demo
from asrfeat.corpus.listing import Entry, Listing
from asrfeat.corpus.paths import child, children, is_audio, recordings
from asrfeat.corpus.split_names import plain_split
from asrfeat.errors import InputError
from asrfeat.language.lexicon import Lexicon

Found = tuple[Listing, Lexicon | None]  # with the corpus's own lexicon, if it has one


def named(layout: str, root: Path, encoding: str | None) -> Found:
    if layout == "table":
        return table.list_table(root, encoding), None
    if layout == "folder":
        return folder.list_folder(root, encoding), None
    if layout == "kaldi":
        return kaldi.list_kaldi(root if root.is_dir() else root.parent, encoding), None
    reader, needs = PUBLIC[layout]
    if found := reader(root):
        return found
    raise InputError(f"{root}: the layout {layout} needs {needs}")


def guessed(root: Path, encoding: str | None) -> tuple[str, Found]:
    """A layout is taken only where all that it needs is there."""
    if not root.is_dir():
        layout = _of_file(root)
        return layout, named(layout, root, encoding)
    parts = kaldi.data_folders(root)
    if any((part / "wav.scp").exists() and (part / "text").exists() for part in parts):
        return "kaldi", named("kaldi", root, encoding)
    for layout, (reader, _) in PUBLIC.items():
        if layout != "fsdd" and (found := reader(root)):  # FSDD's transcripts are only names, so any others win
            return layout, found

    # A table that is named like a corpus's wins; any other only where no audio has a transcript beside it.
    tables = table.find_tables(root)
    if any(path.stem.lower() in table.WHOLE_TABLES or plain_split(path.stem) == "train" for path in tables):
        listing = table.list_table(root, encoding)
        if listing.entries or not folder.list_folder(root, encoding).entries:
            return "table", (listing, None)
    beside = folder.list_folder(root, encoding)
    if beside.entries or beside.errors:
        return "folder", (beside, None)
    if found := _fsdd(root):
        return "fsdd", found
    has_table = any(path.suffix.lower() in table.SUFFIXES for path in [*tables, *children(root)])
    if has_table and not parts:
        return "table", named("table", root, encoding)
    if has_table and len(tables) == 1 and (listing := table.list_table(root, encoding)).entries:
        return "table", (listing, None)
    # A part of Kaldi's layout and nothing else: its reader names what is missing.
    return ("kaldi", named("kaldi", root, encoding)) if parts else ("folder", (beside, None))


def _of_file(path: Path) -> str:
    if path.name in ("wav.scp", "text"):
        return "kaldi"
    sounds = recordings(children(path.parent), unread=True)
    if is_audio(path) or path in sounds.values() or (path.stem in sounds and path.suffix.lower() in folder.TRANSCRIPTS):
        return "folder"
    if path.suffix.lower() in (".lab", ".textgrid"):
        raise InputError(f"{path}: has no audio beside it")
    return "table"


def _an4(root: Path) -> Found | None:
    if all((root / name).exists() for name in (an4.MARK, "etc/an4_train.transcription", "etc/an4.dic")):
        return an4.list_an4(root), an4.an4_lexicon(root)
    return None


def _arctic(root: Path) -> Found | None:
    return (arctic.list_arctic(root), None) if (root / arctic.MARK).exists() and (root / "wav").is_dir() else None


def _demo(root: Path) -> Found | None:
    if not all((root / name).exists() for name in ("utterances.jsonl", "lexicon.txt", "audio")):
        return None
    try:
        corpus = read_demo(root)
    except InputError:
        return None  # a user's table of the same name
    listing = Listing()
    for split, utterances in (("train", corpus.train), ("dev", corpus.dev), ("test", corpus.test)):
        for utterance in utterances:
            listing.add(Entry(utterance, " ".join(utterance.words), str(root / "utterances.jsonl"), split=split))
    return listing, corpus.lexicon


def _timit(root: Path) -> Found | None:
    """Without its dictionary it still has its words and times."""
    top = timit.find_timit(root)
    if top is None or not (listing := timit.list_timit(top)).entries:
        return None
    return listing, timit.timit_lexicon(top) if timit.find_dictionary(top) else None


def _librispeech(root: Path) -> Found | None:
    for top in (root, child(root, "librispeech")):
        if top and any(next(top.glob(f"{'*/' * depth}*.trans.txt"), None) for depth in (2, 3)):
            listing = librispeech.list_librispeech(top)
            # A user's a.trans.txt beside a.trans.wav is an ordinary transcript.
            if any(entry.utterance.audio.exists() for entry in listing.entries) or not folder.list_folder(root).entries:
                return listing, None
    return None


def _fsdd(root: Path) -> Found | None:
    return (
        (fsdd.list_fsdd(root), None) if any(map(fsdd.NAME.fullmatch, recordings(children(root / fsdd.MARK)))) else None
    )


PUBLIC: dict[str, tuple[Callable[[Path], Found | None], str]] = {
    "an4": (_an4, "etc/an4_train.fileids, etc/an4_train.transcription and etc/an4.dic"),
    "arctic": (_arctic, f"{arctic.MARK} and wav/"),
    "demo": (_demo, "the demo's utterances.jsonl, lexicon.txt and audio/"),
    "timit": (_timit, ".wrd files in train/dr1/SPEAKER/ or in dr1-SPEAKER/"),
    "librispeech": (_librispeech, "SPEAKER/CHAPTER/*.trans.txt"),
    "fsdd": (_fsdd, "recordings/DIGIT_SPEAKER_TAKE.wav"),
}
