"""Recordings beside their transcripts, with a folder for each speaker, as the Montreal Forced Aligner takes them."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from asrfeat.corpus.copies import same_recording
from asrfeat.corpus.kaldi import read_genders
from asrfeat.corpus.listing import Entry, Listing
from asrfeat.corpus.paths import children, existing, is_audio, recordings
from asrfeat.corpus.records import Corpus, Utterance
from asrfeat.corpus.speech_tiers import ALIGNED_TIER, TEXT_TIER
from asrfeat.corpus.split_names import folders_of, plain_split
from asrfeat.corpus.transcripts import PLAIN, TIERED, TRANSCRIPTS, TranscriptOptions, read_transcript
from asrfeat.corpus.user_corpus import SampleRate, assemble
from asrfeat.corpus.vocabulary import Vocabulary
from asrfeat.errors import InputError
from asrfeat.formats.audio import AUDIO_SUFFIXES
from asrfeat.formats.textgrid import read_textgrid
from asrfeat.language.matching import tokenise

DOCUMENT = re.compile(r"readme|licen[cs]e|copying|lexicon|dict|notes|speakers|metadata|prompts", re.IGNORECASE)


def read_folder(
    root: Path | None = None,
    lexicon: str | Path | None = "cmudict",
    vocabulary: Vocabulary = "auto",
    keep_stress: bool = False,
    split_seed: int = 0,
    sample_rate: SampleRate | None = None,
    encoding: str | None = None,
    speaker: str = "auto",
    language: str | None = None,
    text_tier: str | list[str] | None = None,
) -> Corpus:
    root = existing(root, "folder")
    listing = list_folder(root, encoding, speaker, text_tier or ())
    return assemble(
        "folder", root, listing, lexicon, vocabulary, split_seed, sample_rate, keep_stress, encoding, language
    )


class _Recording(NamedTuple):
    audio: Path
    transcripts: list[Path]  # in the order of TRANSCRIPTS


def list_folder(
    path: Path, encoding: str | None = None, speaker_rule: str = "auto", text_tiers: str | Sequence[str] = ()
) -> Listing:
    """List a tree of folders, or one recording that is given by its audio file or its transcript."""
    listing = Listing()
    options = TranscriptOptions(encoding, [text_tiers] if isinstance(text_tiers, str) else text_tiers)
    root = path if path.is_dir() else path.parent
    folders = _walk(root, set()) if path.is_dir() else [_files_of_recording(path)]
    found = [recording for files in folders for recording in _recordings(listing, files, root)]
    genders = read_genders(listing, root / "spk2gender", encoding)
    files = [recording.audio for recording in found]
    paths = folders_of(files, root)
    splits = listing.splits_from(paths)
    speakers = listing.speakers_from(files, paths, speaker_rule)
    stems = Counter(audio.stem for audio in files)

    for (audio, transcripts), split, speaker in zip(found, splits, speakers, strict=True):
        parts = [unicodedata.normalize("NFC", part) for part in audio.relative_to(root).with_suffix("").parts]
        name = parts[-1] if stems[audio.stem] == 1 else "-".join(parts)
        whole = Utterance(name, audio, (), speaker or audio.parent.name)
        if text_tiers:
            transcripts = [path for path in transcripts if path.suffix.lower() in TIERED] or transcripts
        try:
            entries = read_transcript(transcripts[0], whole, options, in_speaker_folder=speaker is not None)
            if transcripts[0].suffix.lower() in PLAIN:
                _compare_transcripts(listing, whole, entries, transcripts, options)
        except InputError as error:
            listing.errors.append(str(error))
            continue
        for entry in entries:
            utterance = replace(entry.utterance, gender=genders.get(entry.utterance.speaker, entry.utterance.gender))
            listing.add(entry._replace(utterance=utterance, split=split))
    split_folders = {folder: plain_split(folder.name) for folder in children(path) if folder.is_dir()}
    if "train" in split_folders.values():
        filled = {entry.split for entry in listing.entries}
        for folder, split in split_folders.items():
            if split and split not in filled and not any(audio.is_relative_to(folder) for audio in files):
                listing.errors.append(f"{folder}: no transcribed utterances")
    return listing


def _files_of_recording(path: Path) -> list[Path]:
    """The file and those beside it that have the same stem, without any that could be read in its place."""
    suffix = path.suffix.lower()
    alternatives = PLAIN if suffix in PLAIN else TRANSCRIPTS if suffix in TRANSCRIPTS else AUDIO_SUFFIXES
    beside = (file for file in children(path.parent) if untagged(file) == untagged(path))
    return [file for file in beside if file.suffix == path.suffix or file.suffix.lower() not in alternatives]


def _compare_transcripts(
    listing: Listing, whole: Utterance, entries: list[Entry], transcripts: list[Path], options: TranscriptOptions
) -> None:
    """Raise if two text files have different words. Another kind may hold other notes, so it only gets a warning."""

    def words(entries: list[Entry]) -> tuple[str, ...]:
        in_order = sorted(entries, key=lambda entry: entry.utterance.span or (0, 0))
        return tokenise("\n".join(entry.text for entry in in_order))

    for other in transcripts[1:]:
        if other.suffix.lower() in PLAIN:
            if words(read_transcript(other, whole, options)) != words(entries):
                raise InputError(f"{transcripts[0]}: {other.name} has other words for the same audio; keep only one")
            continue
        with suppress(InputError):
            tiers = read_textgrid(other) if other.suffix.lower() == ".textgrid" else ["text"]
            has_text = any(ALIGNED_TIER.fullmatch(name) or TEXT_TIER.fullmatch(name) for name in tiers)
            if has_text and words(read_transcript(other, whole, options)) != words(entries):
                listing.unread.append(f"{other}: has other words than {transcripts[0].name}, which is read instead")


def _walk(folder: Path, seen: set[Path]) -> Iterator[list[Path]]:
    """The files of each folder. Links are followed, and a folder that is reached twice is read once."""
    if folder.resolve() not in seen:
        seen.add(folder.resolve())
        paths = children(folder)
        yield [path for path in paths if not path.is_dir()]
        for path in filter(Path.is_dir, paths):
            yield from _walk(path, seen)


def _stem(path: Path) -> str:
    return unicodedata.normalize("NFC", path.stem)


def untagged(path: Path) -> str:
    """The stem, without the language in the name of subtitles such as talk.en.srt."""
    is_subtitles = path.suffix.lower() in (".srt", ".vtt")
    return re.sub(r"\.[a-z]{2,3}(-\w+)?$", "", _stem(path)) if is_subtitles else _stem(path)


def _recordings(listing: Listing, files: list[Path], root: Path) -> list[_Recording]:
    """One folder's recordings, each with its transcripts."""
    texts: dict[str, list[Path]] = defaultdict(list)
    for suffix in TRANSCRIPTS:
        for path in files:
            if path.suffix.lower() == suffix:
                texts[_stem(path)].append(path)
    audio_files = recordings(files)

    pairs = []
    unpaired = []
    for audio in audio_files.values():
        if found := texts.pop(_stem(audio), None):
            pairs.append(_Recording(audio, found))
        else:
            unpaired.append(audio)
    caseless_stems = {stem.casefold(): stem for stem in texts}
    for audio in unpaired:  # A1.WAV goes with a1.txt, and with a1.wav.txt
        names = (caseless_stems.get(name.casefold()) for name in (_stem(audio), _stem(audio) + audio.suffix))
        tagged = [stem for stem, paths in texts.items() if "." in stem and untagged(paths[0]) == _stem(audio)]
        if stem := next((name for name in names if name in texts), tagged[0] if len(tagged) == 1 else None):
            pairs.append(_Recording(audio, texts.pop(stem)))
        else:
            listing.warnings.append(f"{audio}: has no .lab, .txt or other transcript beside it, and is left out")

    # A transcript with no audio stays if its neighbours have the same suffix, so that the missing audio is counted.
    # Other text files are taken for documentation.
    audio_suffix = {transcripts[0].suffix.lower(): audio.suffix for audio, transcripts in pairs}
    for transcript, *_ in texts.values():
        suffix = transcript.suffix.lower()
        if DOCUMENT.search(transcript.stem):
            continue
        if suffix in audio_suffix:
            pairs.append(_Recording(transcript.with_suffix(audio_suffix[suffix]), [transcript]))
        elif suffix == ".lab" or (suffix == ".txt" and transcript.parent != root):
            listing.warnings.append(f"{transcript}: has no audio beside it, and is left out")

    for other in filter(is_audio, files):
        audio = audio_files[other.stem]
        if other != audio and audio not in unpaired and not same_recording(audio, other):
            listing.errors.append(f"{audio}: {other.name} is another recording with the same name; rename one of them")
            pairs = [pair for pair in pairs if pair.audio != audio]
    return sorted(pairs)
