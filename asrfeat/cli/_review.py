"""What to check first in an alignment: tables with the worst first, and a page of spectrograms that plays the words."""

import io
import logging
import math
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import quote

import torch
from PIL import Image  # Matplotlib brings it, and is far slower to import

from asrfeat.alignment.alignment import DOUBTFUL
from asrfeat.api.recordings import Recordings
from asrfeat.api.transcript import Span, Transcript
from asrfeat.cli._grids import AlignedUtterance
from asrfeat.corpus.listing import first_few
from asrfeat.errors import InputError
from asrfeat.formats.audio import read_audio
from asrfeat.formats.outputs import Outputs
from asrfeat.phonetics.phones import speaker_at
from asrfeat.runs.pages import embedded, script, write_page
from asrfeat.runs.sheets import Sheet
from asrfeat.runs.tier_figure import RANGE, spectrogram

log = logging.getLogger(__name__)
UTTERANCES, WORDS, PAGE = "alignment-utterances.csv", "alignment-words.csv", "alignment.html"
LEAST_SHOWN, MOST_SHOWN = 10, 40  # utterances on the page
SECONDS = 6.0  # of audio in a picture
HIGHEST = 8000  # Hz, in a picture
TICK = 0.5  # seconds
WIDTH = 1000  # of a picture, in pixels
TEXT_SHOWN = 300  # characters


def review(outputs: Outputs, alignments: Sequence[AlignedUtterance], per_recording: bool) -> None:
    """Write the tables and the page, and name the utterances whose text does not fit."""
    ranked = sorted(alignments, key=lambda alignment: alignment.transcript.confidence or 0.0)
    table = Sheet(
        (
            "utterance",
            "confidence",
            "verdict",
            "worst word",
            "at",
            "untranscribed s",
            "unsaid words",
            "speaker",
            "audio",
        ),
        [_row(alignment, alignment.origin(per_recording)) for alignment in ranked],
    )
    table.write_csv(outputs.path(UTTERANCES))
    rows = []
    for alignment in alignments:
        utterance = alignment.utterance
        origin = alignment.origin(per_recording)
        for word in alignment.transcript.words:
            speaker = speaker_at(utterance, alignment.transcript.speakers, word.start)
            times = f"{word.start + origin:.3f}", f"{word.end + origin:.3f}"
            rows.append((utterance.id, speaker, word.label, *times, _formatted(word.confidence)))
    Sheet(("utterance", "speaker", "word", "start", "end", "confidence"), rows).write_csv(outputs.path(WORDS))

    doubtful = [alignment for alignment in ranked if alignment.transcript.doubtful]
    loose = [alignment for alignment in ranked if _verdict(alignment.transcript) == "loose"]
    shown = [n for n, alignment in enumerate(ranked) if n < LEAST_SHOWN or _verdict(alignment.transcript)][:MOST_SHOWN]
    recordings = {audio: number for number, audio in enumerate(dict.fromkeys(u.audio for u, _ in ranked))}
    pictures = (_picture(ranked[n], per_recording, recordings[ranked[n].utterance.audio]) for n in shown)
    data = {
        "recordings": [_link(audio, outputs.folder) for audio in recordings],
        "utterances": [_listed(alignment, recordings[alignment.utterance.audio]) for alignment in ranked],
    }
    write_page(
        outputs.path(PAGE),
        "alignment.html",
        title="Alignments to check",
        warning=f"{len(doubtful)} of {len(ranked)} transcripts may not be those of their audio." if doubtful else None,
        worst=Sheet(table.columns[:-1], [table.rows[n][:-1] for n in shown]),
        pictures=list(filter(None, pictures)),
        data=data,
        total=len(ranked),
        tables=(UTTERANCES, WORDS),
        width=WIDTH,
        **script("alignment.js"),
    )
    for utterance, transcript in doubtful[:MOST_SHOWN]:
        cause = f"its text does not fit {utterance.audio} (confidence {transcript.confidence:.2f})"
        log.warning("%s is doubtful: %s", utterance.id, cause)
    if loose:
        names = first_few(utterance.id for utterance, _ in loose)
        log.warning("%d utterances have untranscribed sound or unsaid words, which are marked: %s", len(loose), names)


def _link(audio: Path, folder: Path) -> str:
    """The page links to the recordings, so that sharing an output folder does not share the speech."""
    try:
        relative = os.path.relpath(audio.resolve(), folder.resolve())
    except ValueError:  # on another drive
        return audio.resolve().as_uri()
    return "./" + quote(Path(relative).as_posix(), errors="surrogateescape")


def _listed(alignment: AlignedUtterance, recording: int) -> dict[str, Any]:
    """For the page's script. Times are those of the audio file."""
    utterance, transcript = alignment
    offset = alignment.origin(per_recording=True)
    words = [(w.label, round(offset + w.start, 3), round(offset + w.end, 3), _is_poor(w)) for w in transcript.words]
    facts = f"{utterance.speaker}, confidence {transcript.confidence:.2f} {_verdict(transcript)}"
    return {"name": utterance.id, "facts": facts, "recording": recording, "words": words}


def _is_poor(span: Span) -> bool:
    return span.confidence is not None and span.confidence < DOUBTFUL


def _verdict(transcript: Transcript) -> str:
    if transcript.doubtful:
        return "doubtful"
    return "loose" if transcript.untranscribed or transcript.unsaid else ""


def _formatted(confidence: float | None) -> str:
    return "" if confidence is None else f"{confidence:.3f}"


def _worst_word(transcript: Transcript) -> Span:
    return min(
        transcript.words,
        key=lambda word: 1.0 if word.confidence is None else word.confidence,
        default=Span("", 0.0, 0.0),
    )


def _row(alignment: AlignedUtterance, origin: float) -> list[object]:
    utterance, transcript = alignment
    worst = _worst_word(transcript)
    untranscribed_seconds = sum(span.end - span.start for span in transcript.untranscribed)
    return [
        utterance.id,
        _formatted(transcript.confidence),
        _verdict(transcript),
        worst.label,
        f"{worst.start + origin:.2f}",
        f"{untranscribed_seconds:.2f}",
        sum(len(span.label.split()) for span in transcript.unsaid),
        utterance.speaker,
        str(utterance.audio),
    ]


def _picture(alignment: AlignedUtterance, per_recording: bool, recording: int) -> dict[str, Any] | None:
    """The seconds around the first mismatch of text and audio, or else the worst word. None if the audio has gone."""
    utterance, transcript = alignment
    origin = alignment.origin(per_recording)
    offset = alignment.origin(per_recording=True)  # of the utterance in its audio file
    mismatches = transcript.untranscribed + transcript.unsaid
    centre = min((span.start for span in mismatches), default=_worst_word(transcript).start)
    try:
        length = Recordings([utterance]).seconds(utterance)
        end = min(max(centre + SECONDS / 2, SECONDS), length)
        start = max(end - SECONDS, 0.0)
        audio = read_audio(utterance.audio, (offset + start, offset + end), utterance.channel)
    except InputError:
        return None
    power = spectrogram(torch.from_numpy(audio.samples), audio.rate, WIDTH)
    power = power[: round(len(power) * min(1, 2 * HIGHEST / audio.rate))]
    shades = 17 * (power.flip(0) / -RANGE).clamp(0, 1).mul(15).round().byte()  # sixteen greys keep the page small
    image = io.BytesIO()
    Image.fromarray(shades.numpy()).save(image, "png", compress_level=1)

    def boxes(spans: Sequence[Span]) -> list[dict[str, Any]]:
        inside = [
            replace(s, start=max(s.start, start), end=min(s.end, end)) for s in spans if s.end > start and s.start < end
        ]
        return [
            {
                "left": round(WIDTH * (span.start - start) / (end - start), 1),
                "width": round(WIDTH * (span.end - span.start) / (end - start), 1),
                "label": span.label[:TEXT_SHOWN],
                "confidence": _formatted(span.confidence),
                "poor": _is_poor(span),
                "start": round(offset + span.start, 3),
                "end": round(offset + span.end, 3),
            }
            for span in inside
        ]

    text = " ".join(utterance.words)
    tiers = [boxes(transcript.words), boxes(transcript.phones)]
    if notes := transcript.tiers.get("notes"):
        tiers.append(boxes([Span.of(note) for note in notes]))
    top = min(audio.rate / 2, HIGHEST)
    ticks = (step * TICK for step in range(math.ceil((origin + start) / TICK), int((origin + end) / TICK) + 1))
    return {
        "recording": recording,
        "frequencies": [(hertz / top, f"{hertz // 1000} kHz") for hertz in range(0, int(top) + 1, 2000)],
        "times": [(round(WIDTH * (tick - origin - start) / (end - start), 1), f"{tick:g} s") for tick in ticks],
        "name": utterance.id,
        "facts": f"confidence {transcript.confidence:.2f}, {origin + start:.2f} to {origin + end:.2f} s",
        "verdict": _verdict(transcript),
        "text": text[:TEXT_SHOWN] + "..." * (len(text) > TEXT_SHOWN),
        "image": embedded(image.getvalue()),
        "tiers": tiers,
    }
