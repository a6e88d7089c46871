"""Tell a corpus's layout from its files, and list it."""

from collections.abc import Callable, Sequence
from pathlib import Path

from asrfeat.corpus import an4, arctic, folder, fsdd, kaldi, lhotse, librispeech, sphinx, table, timit
from asrfeat.corpus.demo import read_demo
from asrfeat.corpus.listing import Entry, Listing
from asrfeat.corpus.paths import child, children, is_audio, recordings
from asrfeat.corpus.split_names import plain_split
from asrfeat.corpus.transcripts import TRANSCRIPTS
from asrfeat.errors import InputError
from asrfeat.language.lexicon import Lexicon

Found = tuple[Listing, Lexicon | None]  # with the corpus's own lexicon, if it has one


def list_layout(layout: str, root: Path, encoding: str | None, text_tiers: Sequence[str] = ()) -> Found:
    if layout == "lhotse":
        return lhotse.list_lhotse(root), None
    if layout == "sphinx":
        if not (name := sphinx.database_name(root)):
            raise InputError(f"{root}: the layout sphinx needs {sphinx.NEEDS}")
        return sphinx.list_sphinx(root, name, encoding), sphinx.sphinx_lexicon(root, name, encoding=encoding)
    if layout == "table":
        return table.list_table(root, encoding), None
    if layout == "folder":
        return folder.list_folder(root, encoding, text_tiers=text_tiers), None
    if layout == "kaldi":
        return kaldi.list_kaldi(root if root.is_dir() else root.parent, encoding), None
    reader, needs = PUBLIC[layout]
    if found := reader(root):
        return found
    raise InputError(f"{root}: the layout {layout} needs {needs}")


def guess_layout(root: Path, encoding: str | None, text_tiers: Sequence[str] = ()) -> tuple[str, Found]:
    """The first layout whose files are all present, and its listing."""
    if lhotse.find_manifests(root):
        return "lhotse", list_layout("lhotse", root, encoding)
    if not root.is_dir():
        layout = _layout_of_file(root)
        return layout, list_layout(layout, root, encoding, text_tiers)
    data_folders = kaldi.data_folders(root)
    if any((part / "wav.scp").exists() and (part / "text").exists() for part in data_folders):
        return "kaldi", list_layout("kaldi", root, encoding)
    for layout, (reader, _) in PUBLIC.items():
        # FSDD has no transcripts but its files' names, so it is tried only after tables and transcript files.
        if layout != "fsdd" and (found := reader(root)):
            return layout, found
    if sphinx.database_name(root):
        return "sphinx", list_layout("sphinx", root, encoding)

    # A table with a usual name, such as train.tsv, comes first. Any other is read only if no audio has a transcript.
    tables = table.find_tables(root)
    if any(path.stem.lower() in table.WHOLE_TABLES or plain_split(path.stem) == "train" for path in tables):
        listing = table.list_table(root, encoding)
        if listing.entries or not folder.list_folder(root, encoding).entries:
            return "table", (listing, None)
    folder_listing = folder.list_folder(root, encoding, text_tiers=text_tiers)
    if folder_listing.entries or folder_listing.errors:
        return "folder", (folder_listing, None)
    if found := _fsdd(root):
        return "fsdd", found
    has_table = any(path.suffix.lower() in table.SUFFIXES for path in [*tables, *children(root)])
    if has_table and not data_folders:
        return "table", list_layout("table", root, encoding)
    if has_table and len(tables) == 1 and (listing := table.list_table(root, encoding)).entries:
        return "table", (listing, None)
    if data_folders:  # they are incomplete, and Kaldi's reader will name what is missing
        return "kaldi", list_layout("kaldi", root, encoding)
    return "folder", (folder_listing, None)


def _layout_of_file(path: Path) -> str:
    if path.name in ("wav.scp", "text"):
        return "kaldi"
    audio_files = recordings(children(path.parent))
    is_transcript = (
        path.stem in audio_files or folder.untagged(path) in audio_files
    ) and path.suffix.lower() in TRANSCRIPTS
    if is_audio(path) or is_transcript:
        return "folder"
    if path.suffix.lower() in set(TRANSCRIPTS) - {".txt"}:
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
    """A copy that lacks the dictionary is still listed, with its words and times."""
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
    names = recordings(children(root / fsdd.MARK))
    if any(map(fsdd.NAME.fullmatch, names)):
        return fsdd.list_fsdd(root), None
    return None


PUBLIC: dict[str, tuple[Callable[[Path], Found | None], str]] = {
    "an4": (_an4, "etc/an4_train.fileids, etc/an4_train.transcription and etc/an4.dic"),
    "arctic": (_arctic, f"{arctic.MARK} and wav/"),
    "demo": (_demo, "the demo's utterances.jsonl, lexicon.txt and audio/"),
    "timit": (_timit, ".wrd files in train/dr1/SPEAKER/ or in dr1-SPEAKER/"),
    "librispeech": (_librispeech, "SPEAKER/CHAPTER/*.trans.txt"),
    "fsdd": (_fsdd, "recordings/DIGIT_SPEAKER_TAKE.wav"),
}
