"""A recording's transcript as a file, in each of the formats of `transcribe`."""

import json
from dataclasses import asdict
from pathlib import Path

from asrfeat.api.transcript import Transcript
from asrfeat.formats.atomic import atomic_file
from asrfeat.formats.ctm import write_ctm
from asrfeat.formats.cues import cues, write_srt, write_vtt
from asrfeat.formats.eaf_writing import write_eaf
from asrfeat.formats.textgrid import write_textgrid


def write_transcript(path: Path, form: str, transcript: Transcript, audio: Path, seconds: float) -> None:
    """`seconds` is the length of the recording `audio`."""
    tiers = {name: intervals for name, intervals in transcript.tiers.items() if intervals or name == "words"}
    if form in ("srt", "vtt"):
        write = write_srt if form == "srt" else write_vtt
        write(path, cues(tiers["words"], transcript.separator))
    elif form == "textgrid":
        write_textgrid(path, tiers, seconds)
    elif form == "eaf":
        write_eaf(path, tiers, audio)
    elif form == "ctm":
        write_ctm(path, {audio.stem: tiers["words"]})
    else:
        _write_json(path, transcript, seconds)


def _write_json(path: Path, transcript: Transcript, seconds: float) -> None:
    contents: dict[str, object] = {"audio": transcript.name, "seconds": round(seconds, 4), "text": transcript.text}
    for tier, spans in (("words", transcript.words), ("phones", transcript.phones)):
        contents[tier] = [
            {name: round(value, 4) if isinstance(value, float) else value for name, value in asdict(span).items()}
            for span in spans
        ]
    with atomic_file(path) as file:
        json.dump(contents, file, ensure_ascii=False, indent=1)
        file.write("\n")
