"""Recordings beside their transcripts, with a folder for each speaker, as the Montreal Forced Aligner takes them."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from asrfeat.corpus.copies import same_recording
from asrfeat.corpus.kaldi import read_genders
from asrfeat.corpus.label_lines import without_times
from asrfeat.corpus.listing import Entry, Listing
from asrfeat.corpus.paths import children, existing, is_audio, recordings
from asrfeat.corpus.records import Corpus, Interval, Utterance
from asrfeat.corpus.split_names import folders_of, plain_split
from asrfeat.corpus.user_corpus import PAUSES, SampleRate, assemble
from asrfeat.corpus.vocabulary import Vocabulary
from asrfeat.errors import InputError
from asrfeat.formats.audio import AUDIO_SUFFIXES
from asrfeat.formats.text import read_lines
from asrfeat.formats.textgrid import read_textgrid
from asrfeat.language.matching import tokenise

TRANSCRIPTS = (".lab", ".txt", ".textgrid")  # where a recording has several, the first in this order is read
DOCUMENT = re.compile(r"readme|licen[cs]e|copying|lexicon|dict|notes|speakers|metadata|prompts", re.IGNORECASE)
ALIGNED_TIER = re.compile(r"(?:(.+?)\s*-\s*)?(word|phone)(?:s|mes?)?", re.IGNORECASE)
REMARK_TIER = re.compile(r"(notes?|comments?|translations?|gloss(es)?|syllables?|tones?)", re.IGNORECASE)
TEXT_TIER = re.compile(r"(utterance|sentence|transcript|transcription|text|speech|phrase|ort\w*)s?|", re.IGNORECASE)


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
) -> Corpus:
    root = existing(root, "folder")
    listing = list_folder(root, encoding, speaker)
    return assemble(
        "folder", root, listing, lexicon, vocabulary, split_seed, sample_rate, keep_stress, encoding, language
    )


class _Recording(NamedTuple):
    audio: Path
    transcripts: list[Path]  # in the order of TRANSCRIPTS


def list_folder(path: Path, encoding: str | None = None, speaker_rule: str = "auto") -> Listing:
    """List a tree of folders, or one recording that is given by its audio file or its transcript."""
    listing = Listing()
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
        try:
            if transcripts[0].suffix.lower() == ".textgrid":
                entries = _from_textgrid(transcripts[0], whole, in_speaker_folder=speaker is not None)
            else:
                entries = [_from_text(transcripts[0], whole, encoding)]
                _compare_transcripts(listing, entries[0], transcripts, encoding)
        except InputError as error:
            listing.errors.append(str(error))
            continue
        for entry in entries:
            utterance = replace(entry.utterance, gender=genders.get(entry.utterance.speaker))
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
    alternatives = (".lab", ".txt") if path.suffix.lower() in TRANSCRIPTS else AUDIO_SUFFIXES
    beside = (file for file in children(path.parent) if _stem(file) == _stem(path))
    return [file for file in beside if file.suffix == path.suffix or file.suffix.lower() not in alternatives]


def _compare_transcripts(listing: Listing, entry: Entry, transcripts: list[Path], encoding: str | None) -> None:
    """Raise if two text files have different words. A TextGrid may hold other notes, so it only gets a warning."""
    for other in transcripts[1:]:
        if other.suffix.lower() != ".textgrid":
            if tokenise(_from_text(other, entry.utterance, encoding).text) != tokenise(entry.text):
                raise InputError(f"{transcripts[0]}: {other.name} has other words for the same audio; keep only one")
            continue
        with suppress(InputError):
            tiers = read_textgrid(other)
            if any(ALIGNED_TIER.fullmatch(name) or TEXT_TIER.fullmatch(name) for name in tiers):
                text = " ".join(found.text for found in _from_textgrid(other, entry.utterance, True))
                if tokenise(text) != tokenise(entry.text):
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
        if stem := next((name for name in names if name in texts), None):
            pairs.append(_Recording(audio, texts.pop(stem)))
        else:
            listing.warnings.append(f"{audio}: has no .lab, .txt or .TextGrid beside it, and is left out")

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


def _from_text(path: Path, whole: Utterance, encoding: str | None) -> Entry:
    numbered = read_lines(path, encoding)
    lines = without_times([line for _, line in numbered], whole.audio)
    return Entry(whole, "\n".join(lines), f"{path}:{numbered[0][0]}" if len(numbered) == 1 else str(path))


def _from_textgrid(path: Path, whole: Utterance, in_speaker_folder: bool) -> list[Entry]:
    """With a words tier, the file is one utterance. Otherwise each tier is a speaker and each interval an utterance."""
    tiers = {
        name: [Interval(start, end, label) for start, end, label in intervals if start < end]
        for name, intervals in read_textgrid(path).items()
        if not REMARK_TIER.fullmatch(name)
    }
    aligned: dict[str, list[tuple[str | None, tuple[Interval, ...]]]] = {"word": [], "phone": []}
    for name in list(tiers):
        if match := ALIGNED_TIER.fullmatch(name):
            intervals = tuple(tiers.pop(name))
            if intervals:
                aligned[match[2].lower()].append((match[1], intervals))
    if len(aligned["word"]) > 1 or len(aligned["phone"]) > 1:
        raise InputError(f"{path}: has word or phone tiers of several speakers; give each one tier of utterances")
    if aligned["word"]:
        speaker, intervals = aligned["word"][0]
        words = tuple(word for word in intervals if word.label.lower() not in PAUSES)
        phones = aligned["phone"][0][1] if aligned["phone"] else None
        utterance = replace(whole, speaker=speaker or whole.speaker, word_times=words, phone_times=phones)
        return [Entry(utterance, " ".join(word.label for word in words), str(path))]

    spoken = {name: intervals for name, intervals in tiers.items() if intervals}
    entries = []
    for number, (tier, intervals_of_tier) in enumerate(spoken.items(), 1):
        tier_names_speaker = len(spoken) > 1 or not (in_speaker_folder or TEXT_TIER.fullmatch(tier))
        for index, (start, end, text) in enumerate(intervals_of_tier, 1):
            alone = len(spoken) == len(intervals_of_tier) == 1
            name = whole.id if alone else f"{whole.id}-{number}-{index:04}"
            utterance = replace(
                whole, id=name, speaker=tier if tier_names_speaker else whole.speaker, span=(start, end)
            )
            place = f"{path}: tier '{tier}' at {start:g} s"
            entries.append(Entry(utterance, text, place, place))
    return entries or [Entry(whole, "", str(path))]
