"""A table with a row for each utterance: CSV, TSV, JSON or Parquet, as Common Voice and SpeechBrain write them."""

import re
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from asrfeat.corpus.listing import Entry, Listing, audio_key
from asrfeat.corpus.paths import child, children, existing, is_audio, is_there, resolve
from asrfeat.corpus.records import Corpus, Utterance
from asrfeat.corpus.rows import Row, rows
from asrfeat.corpus.split_names import folders_of, named_split, plain_split
from asrfeat.corpus.table_times import Times, Units, times_of
from asrfeat.corpus.user_corpus import SampleRate, assemble, gender, valid_span
from asrfeat.corpus.vocabulary import Vocabulary
from asrfeat.errors import InputError, unknown
from asrfeat.formats.audio import AUDIO_SUFFIXES
from asrfeat.formats.text import read_text
from asrfeat.runtime.folders import cache_folder

SUFFIXES = (".tsv", ".csv", ".jsonl", ".ndjson", ".json", ".parquet")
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
    speaker: str = "auto",
    language: str | None = None,
) -> Corpus:
    root = existing(root, "table")
    if speaker != "auto" and re.fullmatch(r"[^\W\d][\w -]*", speaker):  # neither a number nor a pattern
        speaker_column, speaker = speaker, "auto"
    columns = {"audio": audio_column, "text": text_column, "speaker": speaker_column}
    listing = list_table(root, encoding, {role: name for role, name in columns.items() if name}, speaker)
    return assemble(
        "table", root, listing, lexicon, vocabulary, split_seed, sample_rate, keep_stress, encoding, language
    )


def list_table(
    root: Path, encoding: str | None = None, columns: Mapping[str, str] | None = None, speaker_rule: str = "auto"
) -> Listing:
    listing = Listing()
    tables = find_tables(root)
    if not tables:
        found = ", ".join(path.name for path in _tables_in(root))
        raise InputError(
            f"{root}: " + (f"give one of its tables: {found}" if found else "no CSV, TSV, JSON or Parquet file here")
        )
    read = partial(_entries, columns=columns or {}, encoding=encoding)
    entries = [entry for path, split in tables.items() if split for entry in read(path, split, listing.errors)]
    whole = [entry for path, split in tables.items() if not split for entry in read(path, None, listing.errors)]
    if root.is_dir():  # the table of everything repeats the rows of the splits' tables
        listed = {audio_key(entry.utterance) for entry in entries}
        entries += [entry for entry in whole if audio_key(entry.utterance) not in listed]
    else:  # the tables beside it say which of its rows are held out
        beside = {} if named_split(root.stem) else _split_tables(root.parent)
        held = (entry for path, split in beside.items() if split != "train" for entry in read(path, split, []))
        split_of = {audio_key(entry.utterance): entry.split for entry in held}
        entries = [entry._replace(split=entry.split or split_of.get(audio_key(entry.utterance))) for entry in whole]

    files = [entry.utterance.audio for entry in entries]
    paths = folders_of(files, root if root.is_dir() else root.parent)
    if not any(entry.split in ("train", "test") for entry in entries):
        splits = listing.splits_from(paths)
        entries = [entry._replace(split=entry.split or split) for entry, split in zip(entries, splits, strict=True)]
    speakers: list[str | None] = [entry.utterance.speaker for entry in entries]
    if speaker_rule == "auto" and not any(speakers) and files and files[0].is_relative_to(cache_folder("parquet")):
        listing.speakers_from_paths = True
        speakers = [root.stem] * len(files)  # the folders of the cache say nothing
    elif speaker_rule != "auto" or not any(speakers):
        speakers = listing.speakers_from(files, paths, speaker_rule)

    # With no id column, the file's name is the id, with its folder's before it where that tells two files apart.
    stems = Counter(path.stem for path in set(files))
    short_names = Counter((path.parent.name, path.stem) for path in set(files))
    for entry, speaker, folders in zip(entries, speakers, paths, strict=True):
        u = entry.utterance
        name = u.audio.stem if stems[u.audio.stem] == 1 else f"{u.audio.parent.name}-{u.audio.stem}"
        if short_names[u.audio.parent.name, u.audio.stem] > 1:  # as in f01/wav/x and f02/wav/x
            name = "-".join([*folders, u.audio.stem])
        name += f"-{round(u.span[0] * 1000):08}" if u.span and u.span[0] else ""
        listing.add(entry._replace(utterance=replace(u, id=u.id or name, speaker=speaker or u.audio.parent.name)))
    return listing


def _entries(
    path: Path, split: str | None, errors: list[str], columns: Mapping[str, str], encoding: str | None
) -> list[Entry]:
    """One table's rows. What cannot be read goes to `errors`."""
    inner = [folder for name in AUDIO_FOLDERS if (folder := child(path.parent, name))]
    bases = [*inner[:1], path.parent] if inner and inner[0].name == "clips" else [path.parent, *inner]
    bases += [path.parent.parent, Path.cwd()]
    found: list[tuple[Row, Entry, Times | None]] = []
    entries = []
    earlier_errors = len(errors)
    try:
        for row in rows(path, columns, encoding, errors):
            try:
                found.append((row, _entry(row.cells, row.place, bases, split), times_of(row.cells, row.columns)))
            except InputError as error:
                errors.append(f"{row.place}: {error}")
        entries = _with_spans(path, found, errors)
    except InputError as error:
        errors.append(str(error))
    if not entries and len(errors) == earlier_errors:
        errors.append(f"{path}: no transcribed utterances")
    return entries


def _with_spans(path: Path, found: list[tuple[Row, Entry, Times | None]], errors: list[str]) -> list[Entry]:
    timed = [(entry.utterance.audio, times, entry.text) for _, entry, times in found if times]
    try:
        units = Units(next((row.columns for row, _, times in found if times), {}), timed)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    entries = []
    first_texts: dict[Path, str] = {}
    for row, entry, times in found:
        audio = entry.utterance.audio
        if not times and row.numeric and first_texts.setdefault(audio, entry.text) != entry.text:
            raise InputError(
                f"{row.place}: {audio.name} has several texts and no times; if the columns "
                f"{', '.join(map(repr, row.numeric))} give them, name those start and end"
            )
        try:
            span = valid_span(*units.span(audio, times)) if times else None
            entries.append(entry._replace(utterance=replace(entry.utterance, span=span)))
        except InputError as error:
            errors.append(f"{row.place}: {error}")
    return entries


def find_tables(root: Path) -> dict[Path, str | None]:
    """The tables to read, each with its split, or None for a table of everything."""
    if not root.is_dir():
        return {root: None}
    if not _tables_in(root) or all(path.suffix == ".parquet" for path in _tables_in(root)):
        # Hugging Face divides a split into shards, in the folder data or in one named after the split.
        shards = [path for pattern in ("*", "*/*") for path in sorted(root.glob(f"{pattern}.parquet"))]
        if shards:
            return {
                path: named_split(path.stem) or named_split("" if path.parent == root else path.parent.name)
                for path in shards
            }
    splits = _split_tables(root)
    others = [path for path in _tables_in(root) if path not in splits and not plain_split(path.stem)]
    whole = _whole(others)
    if whole:  # small Common Voice releases have tables of only a header
        splits = {path: split for path, split in splits.items() if not _has_no_rows(path)}
    if "train" in splits.values():
        return splits
    if splits and not whole:
        others = list(filter(_lists_audio, others))
    if whole or len(others) == 1:
        return splits | {whole or others[0]: None}
    if others:
        return {}
    return splits if len(set(splits.values())) > 1 else dict.fromkeys(splits)


def _split_tables(root: Path) -> dict[Path, str | None]:
    """The tables that are named after a split, such as test.tsv or test/metadata.csv, each with that split.

    A longer name, such as test_clean.tsv, counts only for a split that has no plainly named table.
    """
    named = {path.stem: path for path in reversed(_tables_in(root))}
    inner = {folder.name: _whole(_tables_in(folder)) for folder in children(root) if named_split(folder.name)}
    named |= {name: table for name, table in inner.items() if table and name not in named}
    plain: dict[str | None, Path] = {}
    for name in sorted(filter(plain_split, named)):
        plain.setdefault(plain_split(name), named[name])
    tables = {path: split for split, path in plain.items()}
    for name, path in sorted(named.items()):
        if (split := named_split(name)) and split not in plain and _lists_audio(path):
            tables[path] = split
    return dict(sorted(tables.items()))


def _lists_audio(path: Path) -> bool:
    """Whether a table may name recordings. One such as test_scores.csv does not."""
    try:
        text = read_text(path)[:100_000].lower()
    except InputError:
        return True  # it is read again with the corpus's encoding, and named if that fails too
    with suppress(InputError):
        return any(suffix in text for suffix in AUDIO_SUFFIXES) or any(rows(path, {}, None, []))
    return False


def _tables_in(folder: Path) -> list[Path]:
    found = [path for path in children(folder) if path.suffix.lower() in SUFFIXES and path.is_file()]
    return sorted(found, key=lambda path: SUFFIXES.index(path.suffix.lower()))


def _whole(tables: list[Path]) -> Path | None:
    return next((path for name in WHOLE_TABLES for path in tables if path.stem.lower() == name), None)


def _has_no_rows(path: Path) -> bool:
    return path.suffix == ".tsv" and path.stat().st_size < 1000 and len(path.read_bytes().strip().splitlines()) < 2


def _entry(cells: dict[str, str], place: str, bases: list[Path], split: str | None) -> Entry:
    if not cells["audio"]:
        raise InputError("the row names no audio" + ("" if cells["text"] else "; remove any row of units or totals"))
    audio = resolve(re.sub(r"^(\$\w+|\{\w+\})/", "", cells["audio"]), bases)  # SpeechBrain's $data_root/a.wav
    if not (cells["text"] or is_audio(audio) or is_there(audio)):  # such as a spreadsheet's row of totals
        raise InputError(f"'{cells['audio']}' is no audio file, and the row has no transcript")
    if split is None and (written := cells.get("split")):
        split = named_split(written)
        if split is None:
            raise unknown("split", written, ("train", "dev", "test"))
    speaker = cells.get("speaker", "")
    utterance = Utterance(cells.get("id", ""), audio, (), speaker, gender(cells.get("gender", "")))
    return Entry(utterance, cells["text"], place, place, split)
