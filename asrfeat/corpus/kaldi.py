"""Kaldi's data folders: wav.scp, text, utt2spk, and optionally segments and spk2gender."""

import math
from pathlib import Path
from typing import NamedTuple

from asrfeat.corpus.listing import Entry, Listing, audio_key
from asrfeat.corpus.paths import children, existing, resolve
from asrfeat.corpus.records import Corpus, Gender, Utterance
from asrfeat.corpus.split_names import SPLITS, folders_of, named_split
from asrfeat.corpus.user_corpus import SampleRate, assemble, gender, valid_span
from asrfeat.corpus.vocabulary import Vocabulary
from asrfeat.corpus.wav_scp import Source, parse_source
from asrfeat.errors import InputError, unknown
from asrfeat.formats.timed_text import seconds


class Line(NamedTuple):
    """One line of a Kaldi table such as wav.scp.

    Attributes:
        place: "file:line", for messages.
        value: the text after the key.
    """

    place: str
    value: str


def read_kaldi(
    root: Path | None = None,
    lexicon: str | Path | None = "cmudict",
    vocabulary: Vocabulary = "auto",
    keep_stress: bool = False,
    split_seed: int = 0,
    sample_rate: SampleRate | None = None,
    encoding: str | None = None,
    train: str | None = None,
    dev: str | None = None,
    test: str | None = None,
    language: str | None = None,
) -> Corpus:
    root = existing(root, "kaldi")
    named = {split: name for split, name in (("train", train), ("dev", dev), ("test", test)) if name}
    folders = _folders(root, named)
    if len(folders) > 1 and "train" not in folders.values():
        found = ", ".join(folder.name for folder in folders)
        raise InputError(f"{root}: no folder is named train; choose with corpus.train= and corpus.test= from: {found}")
    unused = [folder.name for folder in data_folders(root) if folder not in folders]
    tests = [name for name in unused if "test" in name or "eval" in name or named_split(name) == "test"]
    if tests and "test" not in folders.values():
        raise InputError(f"{root}: no folder is named test; choose with corpus.test= from: {', '.join(tests)}")
    listing = _list(root, folders, encoding)
    if list(folders.values()) == [None]:
        _split_by_audio_folders(listing, root)
    if unused:
        listing.warnings.append(f"{root}: these data folders are not used: {', '.join(unused)}")
    return assemble(
        "kaldi", root, listing, lexicon, vocabulary, split_seed, sample_rate, keep_stress, encoding, language
    )


def _split_by_audio_folders(listing: Listing, root: Path) -> None:
    """A single data folder may list audio that lies in folders such as test/."""
    for folder in children(root) if (root / "wav.scp").exists() else ():
        if named_split(folder.name) == "test" and (folder / "wav.scp").exists():
            raise InputError(f"{root}: is a data folder with {folder.name} in it; move its own files into train/")
    splits = listing.splits_from(folders_of([entry.utterance.audio for entry in listing.entries], root))
    listing.entries = [entry._replace(split=split) for entry, split in zip(listing.entries, splits, strict=True)]


def list_kaldi(root: Path, encoding: str | None = None) -> Listing:
    """List every data folder. A recipe's subsets repeat utterances, so a folder of no split adds only new ones."""
    folders = _folders(root, {})
    listing = _list(root, {folder: split for folder, split in folders.items() if split}, encoding)
    for folder in data_folders(root):
        if not folders.get(folder):
            other = _list(root, {folder: None}, encoding)
            known = {(entry.utterance.id, audio_key(entry.utterance)) for entry in listing.entries}
            listing.errors += other.errors
            listing.warnings += other.warnings
            for entry in other.entries:
                if (entry.utterance.id, audio_key(entry.utterance)) not in known:
                    listing.add(entry)
    return listing


def data_folders(root: Path) -> list[Path]:
    """The root if it is one data folder, else the data folders in it or in its data/."""
    for candidates in ([root], children(root), children(root / "data")):
        if found := [f for f in candidates if (f / "wav.scp").exists() or (f / "utt2spk").exists()]:
            return found
    return []


def read_genders(listing: Listing, path: Path, encoding: str | None) -> dict[str, Gender]:
    genders = {}
    for speaker, line in (_keyed(listing, path, encoding) if path.exists() else {}).items():
        if known := gender(line.value):
            genders[speaker] = known
        else:
            listing.warnings.append(f"{line.place}: the gender of {speaker} is '{line.value}', not f or m")
    return genders


def _folders(root: Path, named: dict[str, str]) -> dict[Path, str | None]:
    """Each folder to read, and its split."""
    found = data_folders(root)
    if not found:
        raise InputError(f"{root}: no wav.scp here or in a folder such as train or test")
    if found == [root] and not named:
        return {root: None}
    by_name = {folder.name: folder for folder in found}
    for split, name in named.items():
        if name not in by_name:
            raise unknown(f"corpus.{split}", name, by_name)
    if len(set(named.values())) < len(named):
        raise InputError("corpus.train, corpus.dev and corpus.test must name different folders")
    # A split's folder with no wav.scp is read too, so that it is reported and not silently replaced.
    usual = {f: SPLITS[f.name.lower()] for f in children(found[0].parent) if f.is_dir() and f.name.lower() in SPLITS}
    folders: dict[Path, str | None] = {f: split for f, split in usual.items() if split not in named}
    folders |= {by_name[name]: split for split, name in named.items()}
    return folders if "train" in folders.values() else dict.fromkeys(found) | folders


def _list(root: Path, folders: dict[Path, str | None], encoding: str | None) -> Listing:
    listing = Listing()
    for folder, split in folders.items():
        # A recipe's paths are relative to the folder that holds data/.
        recipe = [folder.parent.parent] if folder.parent.name == "data" else []
        bases = list(dict.fromkeys([folder, root, folder.parent, *recipe, Path.cwd()]))
        before = len(listing.entries), len(listing.errors)
        _list_folder(listing, folder, split, bases, encoding)
        if (len(listing.entries), len(listing.errors)) == before:
            listing.errors.append(f"{folder / 'text'}: no transcribed utterances")
    return listing


def _list_folder(listing: Listing, folder: Path, split: str | None, bases: list[Path], encoding: str | None) -> None:
    errors = len(listing.errors)
    recordings = _keyed(listing, folder / "wav.scp", encoding)
    texts = _keyed(listing, folder / "text", encoding)
    if len(listing.errors) > errors and not (recordings and texts):
        return
    segments = _keyed(listing, folder / "segments", encoding) if (folder / "segments").exists() else None
    speakers = _speakers(listing, folder, encoding)
    genders = read_genders(listing, folder / "spk2gender", encoding)
    sources: dict[str, Source] = {}
    for name, line in recordings.items():
        try:
            source = parse_source(line.value)
            sources[name] = source._replace(path=str(resolve(source.path, bases)))
        except InputError as error:
            listing.errors.append(f"{line.place}: {name}: {error}")

    index, index_name = (recordings, "wav.scp") if segments is None else (segments, "segments")
    for name, text in texts.items():
        if speakers and name not in speakers:
            listing.warnings.append(f"{text.place}: {name} is not in utt2spk, and counts as a speaker of its own")
        speaker = speakers.get(name, name)
        place = index.get(name, text).place
        recording, *times = (segments[name].value.split() or [""]) if segments and name in segments else [name]
        if name not in index or recording not in recordings:
            # The utterance stays, with no audio, because dropping it from a test set would lower the error rate.
            absent = f"{name} is not in {index_name}" if name not in index else f"{recording} is not in wav.scp"
            listing.warnings.append(f"{place}: {absent}")
            source = Source(str(folder / f"({absent})"))
        elif recording in sources:
            source = sources[recording]
        else:
            continue  # its wav.scp entry was refused above
        try:
            if segments is not None and name in segments:
                source = _segment(source, times)
            is_whole_file = (source.start, source.end) == (0, math.inf)
            span = None if is_whole_file else valid_span(source.start, source.end)
        except InputError as error:
            listing.errors.append(f"{place}: {name}: {error}")
            continue
        utterance = Utterance(
            name, Path(source.path), (), speaker, genders.get(speaker), span=span, channel=source.channel
        )
        audio_place = place if recording in sources and name in index else None
        listing.add(Entry(utterance, text.value, text.place, audio_place, split))
    for name, line in index.items():
        if name not in texts:
            listing.warnings.append(f"{line.place}: {name} has no transcript in text, and is left out")


def _keyed(listing: Listing, path: Path, encoding: str | None) -> dict[str, Line]:
    """The lines of a Kaldi table, by their first field."""
    table: dict[str, Line] = {}
    for place, line in listing.lines(path, encoding):
        key = line.split(maxsplit=1)[0]
        value = line.removeprefix(key).strip()
        if not key.strip("#"):  # a comment
            continue
        if key not in table:
            table[key] = Line(place, value)
        else:
            listing.errors.append(f"{place}: {key} is already given at {table[key].place}")
    return table


def _speakers(listing: Listing, folder: Path, encoding: str | None) -> dict[str, str]:
    speakers = {}
    if (folder / "utt2spk").exists():
        for name, line in _keyed(listing, folder / "utt2spk", encoding).items():
            if len(line.value.split()) == 1:
                speakers[name] = line.value
            else:
                listing.errors.append(f"{line.place}: expected 'utterance-id speaker-id'")
    elif (folder / "spk2utt").exists():
        lines = _keyed(listing, folder / "spk2utt", encoding)
        speakers = {name: speaker for speaker, line in lines.items() for name in line.value.split()}
    if not speakers:
        listing.warnings.append(f"{folder / 'utt2spk'}: missing or empty, so each utterance counts as its own speaker")
        listing.speaker_doubt = f"without {folder / 'utt2spk'} the speakers are not known"
    return speakers


def _segment(source: Source, fields: list[str]) -> Source:
    """The part of a recording that 'start end [channel]' names. An end of -1 means the end of the recording."""
    if len(fields) not in (2, 3) or not all(f.isascii() and f.isdigit() and len(f) < 3 for f in fields[2:]):
        raise InputError("expected 'utterance-id recording-id start end [channel]'")
    start, end = map(seconds, fields[:2])
    start, end = valid_span(start, math.inf if end == -1 else end)
    channel = int(fields[2]) if fields[2:] and source.channel is None else source.channel
    return Source(source.path, channel, source.start + start, min(source.start + end, source.end))
