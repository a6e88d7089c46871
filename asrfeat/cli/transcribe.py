"""Print "file<TAB>words" for each audio file, and write subtitles or other timed transcripts."""

import argparse
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

from asrfeat.cli._files import add_audio_arguments, add_force_argument, recordings_of, report, require_distinct_stems
from asrfeat.cli._language import add_language_arguments, add_model_argument, load_with_language
from asrfeat.errors import InputError

if TYPE_CHECKING:
    from asrfeat.api.transcript import Transcript
    from asrfeat.formats.outputs import Outputs

SUFFIXES = {"srt": ".srt", "vtt": ".vtt", "textgrid": ".TextGrid", "eaf": ".eaf", "ctm": ".ctm", "json": ".json"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_argument(parser)
    add_audio_arguments(parser)
    add_language_arguments(parser)
    parser.add_argument(
        "--words", action="store_true", help="print file, start, end, word and confidence for each word"
    )
    parser.add_argument("--format", type=str.lower, choices=list(SUFFIXES), help="of the files to write into --out")
    parser.add_argument("--out", type=Path, metavar="DIR", help="where a.flac gives a.srt, a.TextGrid and so on")
    add_force_argument(parser)


def main(args: argparse.Namespace) -> int:
    from asrfeat.formats.outputs import writing_into

    out, form = getattr(args, "out", None), getattr(args, "format", None)
    if (out is None) != (form is None):
        raise InputError(f"--format and --out go together, as in --format {form or 'srt'} --out {out or 'DIR'}")
    if out:
        require_distinct_stems(args.audio, out, SUFFIXES[args.format])
    recogniser = load_with_language(args)
    failed = False
    with writing_into(out, "transcribe", force=args.force) if out else nullcontext() as outputs:
        for name, transcript in recogniser._transcribed(recordings_of(args)):
            if isinstance(transcript, InputError):
                failed |= report({name: str(transcript)})
                if outputs:
                    outputs.withdraw(Path(name).stem + SUFFIXES[args.format], Path(name))
                continue
            _print(transcript, getattr(args, "words", False))
            if outputs:
                failed |= report(_write(outputs, args.format, transcript))
    return int(failed)


def _print(transcript: "Transcript", each_word: bool) -> None:
    if not each_word:
        print(transcript.name, transcript.text, sep="\t")
        return
    for word in transcript.words:
        confidence = "" if word.confidence is None else f"{word.confidence:.2f}"
        print(transcript.name, f"{word.start:.2f}", f"{word.end:.2f}", word.label, confidence, sep="\t")


def _write(outputs: "Outputs", form: str, transcript: "Transcript") -> dict[str, str]:
    """Gives the cause, if the file cannot be written."""
    from asrfeat.cli._transcripts import write_transcript
    from asrfeat.formats.audio import audio_seconds

    audio = Path(transcript.name)
    try:
        with outputs.file(audio.stem + SUFFIXES[form], audio) as path:
            write_transcript(path, form, transcript, audio, audio_seconds(audio))
    except InputError as error:
        return {transcript.name: str(error)}
    return {}
