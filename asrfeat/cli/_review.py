"""What to check first in an alignment: tables with the worst first, and a page of spectrograms."""

import io
import logging
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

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
from asrfeat.runs.pages import embedded, write_page
from asrfeat.runs.sheets import Sheet
from asrfeat.runs.tier_figure import RANGE, spectrogram

log = logging.getLogger(__name__)
UTTERANCES, WORDS, PAGE = "alignment-utterances.csv", "alignment-words.csv", "alignment.html"
LEAST_SHOWN, MOST_SHOWN = 10, 40  # utterances on the page
SECONDS = 6.0  # of audio in a picture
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
        turns = alignment.transcript.speakers
        for word in alignment.transcript.words:
            turn = bisect_right(turns, word.start, key=lambda turn: turn.start)
            speaker = turns[turn - 1].label if turn else utterance.speaker
            times = f"{word.start + origin:.3f}", f"{word.end + origin:.3f}"
            rows.append((utterance.id, speaker, word.label, *times, _formatted(word.confidence)))
    Sheet(("utterance", "speaker", "word", "start", "end", "confidence"), rows).write_csv(outputs.path(WORDS))

    doubtful = [alignment for alignment in ranked if alignment.transcript.doubtful]
    loose = [alignment for alignment in ranked if _verdict(alignment.transcript) == "loose"]
    shown = [n for n, alignment in enumerate(ranked) if n < LEAST_SHOWN or _verdict(alignment.transcript)][:MOST_SHOWN]
    write_page(
        outputs.path(PAGE),
        "alignment.html",
        title="Alignments to check",
        warning=f"{len(doubtful)} of {len(ranked)} transcripts may not be those of their audio." if doubtful else None,
        worst=Sheet(table.columns[:-1], [table.rows[n][:-1] for n in shown]),
        pictures=[picture for n in shown if (picture := _picture(ranked[n], per_recording))],
        total=len(ranked),
        tables=(UTTERANCES, WORDS),
        width=WIDTH,
    )
    for utterance, transcript in doubtful[:MOST_SHOWN]:
        cause = f"its text does not fit {utterance.audio} (confidence {transcript.confidence:.2f})"
        log.warning("%s is doubtful: %s", utterance.id, cause)
    if loose:
        names = first_few(utterance.id for utterance, _ in loose)
        log.warning("%d utterances have untranscribed sound or unsaid words, which are marked: %s", len(loose), names)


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


def _picture(alignment: AlignedUtterance, per_recording: bool) -> dict[str, Any] | None:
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
    power = power[: round(len(power) * min(1, 16000 / audio.rate))]  # up to 8 kHz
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
                "poor": span.confidence is not None and span.confidence < DOUBTFUL,
            }
            for span in inside
        ]

    text = " ".join(utterance.words)
    tiers = [boxes(transcript.words), boxes(transcript.phones)]
    if notes := transcript.tiers.get("notes"):
        tiers.append(boxes([Span.of(note) for note in notes]))
    return {
        "name": utterance.id,
        "facts": f"confidence {transcript.confidence:.2f}, {origin + start:.2f} to {origin + end:.2f} s",
        "verdict": _verdict(transcript),
        "text": text[:TEXT_SHOWN] + "..." * (len(text) > TEXT_SHOWN),
        "image": embedded(image.getvalue()),
        "tiers": tiers,
    }
