"""A table with a row for each utterance: CSV, TSV or JSON lines, Common Voice's among them."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from asrfeat.corpus.listing import Entry, Listing
from asrfeat.corpus.own import SampleRate, assemble, gender, seconds, valid_span
from asrfeat.corpus.paths import SPLITS, child, children, existing, is_audio, is_there, resolve
from asrfeat.corpus.records import Corpus, Utterance
from asrfeat.corpus.rows import rows
from asrfeat.corpus.vocabulary import Vocabulary
from asrfeat.errors import InputError, unknown

SUFFIXES = (".tsv", ".csv", ".jsonl", ".ndjson", ".json")
WHOLE_TABLES = ("validated", "metadata", "manifest")
AUDIO_FOLDERS = ("clips", "wavs", "wav", "audio")


def read_table(
    root: Path | None = None,
    lexicon: str | Path | None = "cmudict",
    vocabulary: Vocabulary = "auto",
    keep_stress: bool = False,
    split_seed: int = 0,
    sample_rate: SampleRate | None = None,
    encoding: str | None = None,
    audio_column: str | None = None,
    text_column: str | None = None,
    speaker_column: str | None = None,
) -> Corpus:
    root = existing(root, "table")
    columns = {"audio": audio_column, "text": text_column, "speaker": speaker_column}
    listing = list_table(root, encoding, {role: name for role, name in columns.items() if name})
    return assemble("table", root, listing, lexicon, vocabulary, split_seed, sample_rate, keep_stress, encoding)


def list_table(root: Path, encoding: str | None = None, columns: Mapping[str, str] | None = None) -> Listing:
    listing = Listing()
    entries: list[Entry] = []
    tables = find_tables(root)
    if not tables:
        found = ", ".join(path.name for path in _tables_in(root))
        raise InputError(
            f"{root}: " + (f"give one of its tables: {found}" if found else "no CSV, TSV or JSON file here")
        )
    for path, split in tables.items():
        inner = [folder for name in AUDIO_FOLDERS if (folder := child(path.parent, name))]
        bases = [*inner[:1], path.parent] if inner and inner[0].name == "clips" else [path.parent, *inner]
        bases += [path.parent.parent, Path.cwd()]
        before = len(entries), len(listing.errors)
        try:
            for place, cells in rows(path, columns or {}, encoding, listing.errors):
                try:
                    entries.append(_entry(cells, place, bases, split))
                except InputError as error:
                    listing.errors.append(f"{place}: {error}")
        except InputError as error:
            listing.errors.append(str(error))
        if (len(entries), len(listing.errors)) == before:
            listing.errors.append(f"{path}: no transcribed utterances")

    # With no id column, the file's name is the id, with its folder's before it where that tells two files apart.
    stems = Counter(path.stem for path in {entry.utterance.audio for entry in entries})
    for entry in entries:
        u = entry.utterance
        name = u.audio.stem if stems[u.audio.stem] == 1 else f"{u.audio.parent.name}-{u.audio.stem}"
        name += f"-{round(u.span[0] * 1000):08}" if u.span and u.span[0] else ""
        listing.add(entry._replace(utterance=replace(u, id=u.id or name)))
    return listing


def find_tables(root: Path) -> dict[Path, str | None]:
    """The tables to read, each with its split: train.tsv and the like, train/metadata.csv, or a single table."""
    if not root.is_dir():
        return {root: None}
    here = _tables_in(root)
    splits: dict[str, Path] = {}
    for path in here:
        if split := SPLITS.get(path.stem.lower().replace("manifest", "").strip("-_.")):
            splits.setdefault(split, path)
    for folder in children(root):
        if (split := SPLITS.get(folder.name.lower())) and (whole := _whole(_tables_in(folder))):
            splits.setdefault(split, whole)
    # Small Common Voice releases have a train.tsv of only a header, or none.
    whole = _whole(here)
    if whole and ("train" not in splits or _has_no_rows(splits["train"])):
        return {whole: None}
    if splits:
        return {path: split if "train" in splits else None for split, path in splits.items()}
    return {here[0]: None} if len(here) == 1 else {}


def _tables_in(folder: Path) -> list[Path]:
    found = [path for path in children(folder) if path.suffix.lower() in SUFFIXES and path.is_file()]
    return sorted(found, key=lambda path: SUFFIXES.index(path.suffix.lower()))


def _whole(tables: list[Path]) -> Path | None:
    return next((path for name in WHOLE_TABLES for path in tables if path.stem.lower() == name), None)


def _has_no_rows(path: Path) -> bool:
    return path.suffix == ".tsv" and path.stat().st_size < 1000 and len(path.read_bytes().strip().splitlines()) < 2


def _entry(cells: dict[str, str], place: str, bases: list[Path], split: str | None) -> Entry:
    if not cells["audio"]:
        raise InputError("the row names no audio")
    audio = resolve(cells["audio"], bases)
    if not (cells["text"] or is_audio(audio) or is_there(audio)):  # such as a spreadsheet's row of totals
        raise InputError(f"'{cells['audio']}' is no audio file, and the row has no transcript")
    if split is None and (written := cells.get("split")):
        if written.lower() not in SPLITS:
            raise unknown("split", written, ("train", "dev", "test"))
        split = SPLITS[written.lower()]
    speaker = cells.get("speaker") or audio.parent.name
    utterance = Utterance(cells.get("id", ""), audio, (), speaker, gender(cells.get("gender", "")), span=_span(cells))
    return Entry(utterance, cells["text"], place, place, split)


def _span(cells: dict[str, str]) -> tuple[float, float] | None:
    """In a table with no start column, a duration only describes the file."""
    if not (cells.get("start") or cells.get("end") or ("start" in cells and cells.get("duration"))):
        return None
    start = seconds(cells.get("start") or "0")
    if cells.get("end"):
        return valid_span(start, seconds(cells["end"]))
    if cells.get("duration"):
        return valid_span(start, start + seconds(cells["duration"]))
    if "end" not in cells and "duration" not in cells:
        raise InputError("a start needs a column named end or duration, in seconds")
    return valid_span(start, math.inf)
