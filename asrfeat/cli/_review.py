"""What to check first in an alignment: tables with the worst first, and a page of spectrograms."""

import io
import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import torch
from PIL import Image  # Matplotlib brings it, and is far slower to import

from asrfeat.alignment.alignment import DOUBTFUL
from asrfeat.api.recordings import Recordings
from asrfeat.api.transcript import Span, Transcript
from asrfeat.cli._grids import Outcome
from asrfeat.corpus.listing import some
from asrfeat.errors import InputError
from asrfeat.formats.audio import read_audio
from asrfeat.formats.outputs import Outputs
from asrfeat.runs.pages import embedded, write_page
from asrfeat.runs.sheets import Sheet
from asrfeat.runs.tier_figure import RANGE, spectrogram

log = logging.getLogger(__name__)
UTTERANCES, WORDS, PAGE = "alignment-utterances.csv", "alignment-words.csv", "alignment.html"
LEAST_SHOWN, MOST_SHOWN = 10, 40
SECONDS, WIDTH = 6.0, 1000  # of a picture
TEXT_SHOWN = 300  # characters


def review(outputs: Outputs, outcomes: Sequence[Outcome], per_recording: bool) -> None:
    """Write the tables and the page, and name the utterances whose text does not fit."""
    ranked = sorted(outcomes, key=lambda outcome: outcome.heard.confidence or 0.0)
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
        [_row(outcome, outcome.origin(per_recording)) for outcome in ranked],
    )
    table.write_csv(outputs.path(UTTERANCES))
    rows = [
        (u.id, u.speaker, word.label, f"{word.start + by:.3f}", f"{word.end + by:.3f}", _figure(word.confidence))
        for (u, heard), by in ((outcome, outcome.origin(per_recording)) for outcome in outcomes)
        for word in heard.words
    ]
    Sheet(("utterance", "speaker", "word", "start", "end", "confidence"), rows).write_csv(outputs.path(WORDS))

    doubtful = [outcome for outcome in ranked if outcome.heard.doubtful]
    loose = [outcome for outcome in ranked if _verdict(outcome.heard) == "loose"]
    shown = [n for n, outcome in enumerate(ranked) if n < LEAST_SHOWN or _verdict(outcome.heard)][:MOST_SHOWN]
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
    for utterance, heard in doubtful[:MOST_SHOWN]:
        cause = f"its text does not fit {utterance.audio} (confidence {heard.confidence:.2f})"
        log.warning("%s is doubtful: %s", utterance.id, cause)
    if loose:
        names = some(utterance.id for utterance, _ in loose)
        log.warning("%d utterances have untranscribed sound or unsaid words, which are marked: %s", len(loose), names)


def _verdict(heard: Transcript) -> str:
    return "doubtful" if heard.doubtful else "loose" if heard.untranscribed or heard.unsaid else ""


def _figure(confidence: float | None) -> str:
    return "" if confidence is None else f"{confidence:.3f}"


def _worst(heard: Transcript) -> Span:
    return min(
        heard.words, key=lambda word: 1.0 if word.confidence is None else word.confidence, default=Span("", 0.0, 0.0)
    )


def _row(outcome: Outcome, origin: float) -> list[object]:
    (utterance, heard), worst = outcome, _worst(outcome.heard)
    untranscribed = f"{sum(span.end - span.start for span in heard.untranscribed):.2f}"
    fit = _figure(heard.confidence), _verdict(heard), worst.label, f"{worst.start + origin:.2f}", untranscribed
    return [utterance.id, *fit, len(utterance.words) - len(heard.words), utterance.speaker, str(utterance.audio)]


def _picture(outcome: Outcome, per_recording: bool) -> dict[str, Any] | None:
    """The seconds around the first mark, or else around the worst word. None if the audio has gone."""
    (utterance, heard), origin, offset = outcome, outcome.origin(per_recording), outcome.origin(True)
    centre = min((span.start for span in heard.untranscribed + heard.unsaid), default=_worst(heard).start)
    try:
        length = Recordings([utterance]).seconds(utterance)
        end = min(max(centre + SECONDS / 2, SECONDS), length)
        start = max(end - SECONDS, 0.0)
        audio = read_audio(utterance.audio, (offset + start, offset + end), utterance.channel)
    except InputError:
        return None
    power, image = spectrogram(torch.from_numpy(audio.samples), audio.rate, WIDTH), io.BytesIO()
    power = power[: round(len(power) * min(1, 16000 / audio.rate))]
    shades = 17 * (power.flip(0) / -RANGE).clamp(0, 1).mul(15).round().byte()  # sixteen, for a small page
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
                "confidence": _figure(span.confidence),
                "poor": span.confidence is not None and span.confidence < DOUBTFUL,
            }
            for span in inside
        ]

    text, notes = " ".join(utterance.words), [Span.of(note) for note in heard.tiers.get("notes", ())]
    return {
        "name": utterance.id,
        "facts": f"confidence {heard.confidence:.2f}, {origin + start:.2f} to {origin + end:.2f} s",
        "verdict": _verdict(heard),
        "text": text[:TEXT_SHOWN] + "..." * (len(text) > TEXT_SHOWN),
        "image": embedded(image.getvalue()),
        "tiers": [boxes(heard.words), boxes(heard.phones), *[boxes(notes)] * bool(notes)],
    }
