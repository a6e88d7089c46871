"""The utterances of one recording, from the transcript beside it."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from asrfeat.corpus import aligned_grids
from asrfeat.corpus.label_lines import without_times
from asrfeat.corpus.listing import Entry
from asrfeat.corpus.records import Interval, Utterance
from asrfeat.corpus.speech_tiers import ALIGNED_TIER, TEXT_TIER, speech_tiers
from asrfeat.corpus.user_corpus import PAUSES, gender
from asrfeat.errors import InputError
from asrfeat.formats.text import read_lines
from asrfeat.formats.textgrid import read_textgrid
from asrfeat.formats.timed_text import Tier, Turn, five_columns, read_chat, read_eaf, read_subtitles
from asrfeat.language.markup import without_markup
from asrfeat.language.matching import have_words

PLAIN = (".lab", ".txt")
TIERED = (".textgrid", ".eaf", ".cha")
TRANSCRIPTS = (*PLAIN, *TIERED, ".vtt", ".srt")  # where a recording has several, the first in this order is read
SHORTEST_GAP = 0.2  # seconds between two timed utterances, in which one with no times may lie


class TranscriptOptions(NamedTuple):
    """How transcripts are read.

    Attributes:
        encoding: of the text files, or None to detect it.
        text_tiers: the names or patterns of the tiers that are speech. By default the names tell.
    """

    encoding: str | None = None
    text_tiers: Sequence[str] = ()


def read_transcript(
    path: Path, whole: Utterance, options: TranscriptOptions, in_speaker_folder: bool = True
) -> list[Entry]:
    """`whole` is the whole recording, with the speaker that its folders give."""
    suffix = path.suffix.lower()
    if suffix == ".cha":
        return _from_chat(path, whole, options)
    if suffix in (".srt", ".vtt"):
        return _from_turns(path, whole, _with_labels(read_subtitles(path, options.encoding)))
    if suffix == ".textgrid":
        grid = read_textgrid(path).items()
        tiers = [Tier(name, [Turn(*span) for span in spans if span[0] < span[1]]) for name, spans in grid]
        return _from_tiers(path, whole, tiers, options, in_speaker_folder)
    numbered = [] if suffix == ".eaf" else read_lines(path, options.encoding)
    if found := read_eaf(path) if suffix == ".eaf" else five_columns(path, numbered):
        tiers = [tier._replace(turns=_spoken(tier.turns)) for tier in found]
        return _from_tiers(path, whole, tiers, options, in_speaker_folder)
    lines = without_times([line for _, line in numbered], whole.audio)
    return [Entry(whole, "\n".join(lines), f"{path}:{numbered[0][0]}" if len(numbered) == 1 else str(path))]


def _from_tiers(
    path: Path, whole: Utterance, tiers: list[Tier], options: TranscriptOptions, in_speaker_folder: bool
) -> list[Entry]:
    """With a words tier, the file is one utterance. Otherwise each tier is a speaker and each interval an utterance."""
    speech = speech_tiers(path, tiers, options.text_tiers)
    words, phones = (
        [
            (match[1], tier)
            for tier in among
            if (match := ALIGNED_TIER.fullmatch(tier.name)) and match[2].lower() == kind
        ]
        for kind, among in (("word", speech), ("phone", [tier for tier in tiers if tier.turns]))
    )
    if len(words) > 1 or (words and len(phones) > 1):
        return _from_aligned_speakers(path, whole, words, phones)
    if words:
        ((speaker, tier),) = words
        timed = tuple(word for word in _intervals(path, tier) if word.label.lower() not in PAUSES)
        phone_times = _intervals(path, phones[0][1]) if phones else None
        speaker = speaker or tier.speaker or whole.speaker
        utterance = replace(whole, speaker=speaker, word_times=timed, phone_times=phone_times)
        return [Entry(utterance, " ".join(word.label for word in timed), str(path))]

    speech = [tier for tier in speech if not ALIGNED_TIER.fullmatch(tier.name)]
    entries = []
    for number, tier in enumerate(speech, 1):
        tier_names_speaker = len(speech) > 1 or not (in_speaker_folder or TEXT_TIER.fullmatch(tier.name))
        speaker = tier.speaker or (tier.name if tier_names_speaker else whole.speaker)
        intervals = _intervals(path, tier)
        for index, (start, end, text) in enumerate(intervals, 1):
            name = whole.id if len(speech) == len(intervals) == 1 else f"{whole.id}-{number}-{index:04}"
            place = f"{path}: tier '{tier.name}' at {start:g} s"
            entries.append(Entry(replace(whole, id=name, speaker=speaker, span=(start, end)), text, place, place))
    return entries or [Entry(whole, "", str(path))]


def _from_aligned_speakers(
    path: Path, whole: Utterance, words: Sequence[tuple[str, Tier]], phones: Sequence[tuple[str, Tier]]
) -> list[Entry]:
    """Tiers such as "Ann - words" and "Ann - phones". Each stretch of a speaker's words is an utterance."""
    for tiers in (words, phones):
        if len({speaker for speaker, _ in tiers if speaker}) < len(tiers):
            raise InputError(f"{path}: has several word or phone tiers; name them as in 'Ann - words' and 'Bo - words'")
    phone_times = {speaker: _intervals(path, tier) for speaker, tier in phones}
    entries = []
    for number, (speaker, tier) in enumerate(words, 1):
        timed = [word for word in _intervals(path, tier) if word.label.lower() not in PAUSES]
        of_speaker = replace(whole, id=f"{whole.id}-{number}", speaker=speaker)
        for turn in aligned_grids.turns(of_speaker, timed, phone_times.get(speaker)):
            place = f"{path}: tier '{tier.name}' at {turn.span[0] if turn.span else 0:g} s"
            entries.append(Entry(replace(turn, words=()), " ".join(turn.words), place, place))
    return entries


def _intervals(path: Path, tier: Tier) -> tuple[Interval, ...]:
    """In order of time. ELAN's subdivisions of an annotation have no times of their own, and are joined again."""
    intervals: list[Interval] = []
    start = None
    texts = []
    for turn in tier.turns:
        start = turn.start if start is None else start
        texts.append(turn.text)
        if start is None or turn.end is None:
            continue
        if intervals and intervals[-1][:2] == (start, turn.end):
            texts.insert(0, intervals.pop().label)
        intervals.append(Interval(start, turn.end, " ".join(texts)))
        start, texts = None, []
    if texts:
        raise InputError(f"{path}: in the tier '{tier.name}', '{texts[0][:40]}' has no times")
    return tuple(sorted(intervals, key=lambda interval: interval[:2]))


def _from_chat(path: Path, whole: Utterance, options: TranscriptOptions) -> list[Entry]:
    turns, sexes = read_chat(path, options.encoding)
    if options.text_tiers:
        tiers = [Tier(code, [Turn(None, None, code)]) for code in dict.fromkeys(turn.speaker for turn in turns)]
        wanted = {tier.name for tier in speech_tiers(path, tiers, options.text_tiers)}
        turns = [turn if turn.speaker in wanted else turn._replace(text="") for turn in turns]
    entries = _from_turns(path, whole, _in_gaps(turns))
    return [
        entry._replace(utterance=replace(entry.utterance, gender=gender(sexes.get(entry.utterance.speaker, ""))))
        for entry in entries
    ]


def _in_gaps(turns: list[Turn]) -> list[Turn]:
    """Utterances with no times take the gap between their neighbours, or else join the one before them."""
    runs = [list(run) for _, run in groupby(turns, lambda turn: turn.start is None)]
    placed: list[Turn] = []
    for run, later in zip(runs, [*runs[1:], []], strict=True):
        if run[0].start is not None:
            placed += run
        elif run := _spoken(run):
            start = (placed[-1].end or 0.0) if placed else 0.0
            end = (later[0].start or 0.0) if later else math.inf
            if end - start < SHORTEST_GAP and placed:
                run.insert(0, placed.pop())
                start, end = run[0].start or 0.0, max(start, end)
            elif end - start < SHORTEST_GAP:
                run.append(later[0])
                later[0] = later[0]._replace(text="")
                end = later[0].end or end
            speakers = {turn.speaker for turn in run}
            text = "\n".join(f"*{turn.speaker}: {turn.text}" for turn in run)
            placed.append(Turn(start, end, text, speakers.pop() if len(speakers) == 1 else ""))
    return placed


def _with_labels(cues: list[Turn]) -> list[Turn]:
    """A subtitle with no label of its own goes on with the last speaker."""
    speaker = ""
    labelled = []
    for cue, lines in zip(cues, without_markup([cue.text for cue in cues]), strict=True):
        names = [line.speaker.text if line.speaker and not line.speaker.spoken else "" for line in lines] or [""]
        labelled.append(cue._replace(speaker=names[0] or speaker))
        speaker = next(filter(None, reversed(names)), speaker)
    return labelled


def _from_turns(path: Path, whole: Utterance, turns: list[Turn]) -> list[Entry]:
    """Each turn is an utterance. They are numbered as in a file of tiers: by speaker, and then in order."""
    turns = _spoken(turns)
    numbers = {speaker: number for number, speaker in enumerate(dict.fromkeys(turn.speaker for turn in turns), 1)}
    counts = Counter[str]()
    entries = []
    for start, end, text, speaker in turns:
        assert start is not None and end is not None
        counts[speaker] += 1
        name = whole.id if len(turns) == 1 else f"{whole.id}-{numbers[speaker]}-{counts[speaker]:04}"
        span = None if (start, end) == (0, math.inf) else (start, end)
        place = f"{path}: at {start:g} s"
        entries.append(Entry(replace(whole, id=name, speaker=speaker or whole.speaker, span=span), text, place, place))
    return entries or [Entry(whole, "", str(path))]


def _spoken(turns: list[Turn]) -> list[Turn]:
    """Without those that only describe a sound, such as "[music]"."""
    return [turn for turn, spoken in zip(turns, have_words([turn.text for turn in turns]), strict=True) if spoken]
