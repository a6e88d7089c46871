"""lhotse's manifests: recordings with their supervisions, or cuts."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError

from asrfeat.corpus.listing import Entry, Listing
from asrfeat.corpus.paths import children, existing, resolve
from asrfeat.corpus.records import Corpus, Utterance
from asrfeat.corpus.rows import json_items
from asrfeat.corpus.split_names import named_split
from asrfeat.corpus.user_corpus import SampleRate, assemble, gender, valid_span
from asrfeat.corpus.vocabulary import Vocabulary
from asrfeat.corpus.wav_scp import Source, parse_source
from asrfeat.errors import InputError
from asrfeat.formats.text import read_text

MANIFEST = re.compile(r"(.*?)(cuts|supervisions|recordings)(.*)\.jsonl?(\.gz)?")


class _Manifest(BaseModel):
    model_config = ConfigDict(coerce_numbers_to_str=True, allow_inf_nan=False)


class _Source(_Manifest):
    type: str
    channels: list[int]
    source: Any


class _Recording(_Manifest):
    id: str
    sources: list[_Source]
    transforms: list[dict[str, Any]] | None = None


class _Supervision(_Manifest):
    id: str
    recording_id: str
    start: float
    duration: float
    channel: int | list[int] = 0
    text: str | None = None
    speaker: str | None = None
    gender: str | None = None


class _Cut(_Manifest):
    start: float
    recording: _Recording
    supervisions: list[_Supervision]


def read_lhotse(
    root: Path | None = None,
    lexicon: str | Path | None = "cmudict",
    vocabulary: Vocabulary = "auto",
    keep_stress: bool = False,
    split_seed: int = 0,
    sample_rate: SampleRate | None = None,
    language: str | None = None,
) -> Corpus:
    root = existing(root, "lhotse")
    listing = list_lhotse(root)
    return assemble("lhotse", root, listing, lexicon, vocabulary, split_seed, sample_rate, keep_stress, None, language)


def find_manifests(root: Path) -> list[Path]:
    """The manifests of supervisions or, if there are none, those of cuts. A file's first entry says what it is."""
    files = [root] if root.is_file() else children(root) + children(root / "manifests")
    if root.is_file() and (match := MANIFEST.fullmatch(root.name)) and match[2] == "recordings":
        files = [root.with_name(f"{match[1]}supervisions{root.name[match.end(2) :]}")]
    manifests = [path for path in files if path.is_file() and re.search(r"\.jsonl?(\.gz)?$", path.name)]
    if not root.is_file():
        manifests = [path for path in manifests if MANIFEST.fullmatch(path.name)]
    keys = {path: _first_keys(path) for path in manifests}
    supervisions = [path for path in manifests if "recording_id" in keys[path] and _recordings_of(path).exists()]
    return supervisions or [path for path in manifests if keys[path] & {"supervisions", "tracks"}]


def list_lhotse(root: Path) -> Listing:
    listing = Listing()
    if not (manifests := find_manifests(root)):
        raise InputError(f"{root}: expected lhotse's manifests of cuts, or of supervisions and recordings")
    for path in manifests:
        split = named_split(path.name.partition(".json")[0])
        bases = [*path.parents[:4], Path.cwd()]
        seen = set()
        for place, supervision, recording, origin in _supervisions(path, listing):
            try:
                utterance = _utterance(supervision, recording, origin, bases)
            except InputError as error:
                listing.errors.append(f"{place}: {error}")
                continue
            if utterance not in seen:  # a supervision that two cuts share
                seen.add(utterance)
                listing.add(Entry(utterance, supervision.text or "", place, place, split))
    return listing


def _supervisions(path: Path, listing: Listing) -> Iterator[tuple[str, _Supervision, _Recording, float]]:
    """Each with its place, its recording, and the second from which its times count."""
    found = []
    if "recording_id" in _first_keys(path):
        recordings = {recording.id: recording for _, recording in _parsed(_recordings_of(path), _Recording, listing)}
        for place, supervision in _parsed(path, _Supervision, listing):
            if supervision.recording_id in recordings:
                found.append((place, supervision, recordings[supervision.recording_id], 0.0))
            else:
                listing.errors.append(f"{place}: {supervision.recording_id} is not in {_recordings_of(path).name}")
    else:
        cuts = _parsed(path, _Cut, listing)
        found = [(place, one, cut.recording, cut.start) for place, cut in cuts for one in cut.supervisions]
    altered = 0
    for item in found:
        if all(transform.get("name") == "Resample" for transform in item[2].transforms or ()):
            yield item
        else:
            altered += 1
    if altered:
        listing.warnings.append(f"{path}: {altered} supervisions of perturbed copies are left out")


def _utterance(supervision: _Supervision, recording: _Recording, origin: float, bases: list[Path]) -> Utterance:
    channels = [supervision.channel] if isinstance(supervision.channel, int) else supervision.channel
    source = next((source for source in recording.sources if channels and channels[0] in source.channels), None)
    if source is None:
        raise InputError(f"the recording {recording.id} has no channel {supervision.channel}")
    if source.type not in ("file", "command"):
        raise InputError(f"audio of the type '{source.type}' is not read; save it to files")
    file = Source(str(source.source)) if source.type == "file" else parse_source(f"{source.source}".rstrip("| ") + "|")
    is_one_of_several = len(channels) == 1 < len(source.channels)
    start = round(file.start + origin + supervision.start, 6)
    return Utterance(
        supervision.id,
        resolve(file.path, bases),
        (),
        supervision.speaker or recording.id,
        gender(supervision.gender or ""),
        span=valid_span(start, round(start + supervision.duration, 6)),
        channel=source.channels.index(channels[0]) if is_one_of_several else file.channel,
    )


def _parsed(path: Path, kind: Any, listing: Listing) -> Iterator[tuple[str, Any]]:
    for place, item in json_items(path, read_text(path).split("\n"), listing.errors):
        if isinstance(item, dict) and "tracks" in item:
            listing.errors.append(f"{place}: a mixed or padded cut is not read; give the manifests that it came from")
            continue
        try:
            yield place, kind.model_validate(item)
        except ValidationError as error:
            fault = error.errors()[0]
            listing.errors.append(f"{place}: {'.'.join(map(str, fault['loc']))}: {fault['msg'].lower()}")


def _first_keys(path: Path) -> set[str]:
    with suppress(InputError):
        for _, item in json_items(path, read_text(path).split("\n"), []):
            return set(item) if isinstance(item, dict) else set()
    return set()


def _recordings_of(supervisions: Path) -> Path:
    before, found, after = supervisions.name.rpartition("supervisions")
    return supervisions.with_name(f"{before}recordings{after}" if found else "recordings.jsonl.gz")
