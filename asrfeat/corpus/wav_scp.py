"""What an entry of Kaldi's wav.scp refers to. A piped entry is understood or refused, and never run."""

import math
import re
import shlex
from pathlib import PurePosixPath
from typing import NamedTuple

from asrfeat.errors import InputError

OPERATORS = "|;&<>()"
SPH2PIPE_OPTIONS = {"-f": True, "-c": True, "-t": True, "-p": False, "-u": False, "-a": False}  # takes a value?
FLAC_OPTION = re.compile(r"-[cdsf]+|--(stdout|decode|silent|totally-silent|force)")
SOX_SWITCH = re.compile(r"-[qDGR]|-V\d?|--(no-dither|no-show-progress|guard|ignore-length)")
SOX_FORMAT = re.compile(r"(-[trbec])(.*)|(--(?:type|rate|bits|encoding|channels))(?:=(.+))?")
SOX_TYPES = ("wav", "flac", "sph", "nist", "mp3", "ogg", "vorbis", "aiff", "aif", "au")  # those with a header


class Source(NamedTuple):
    """The audio that an entry of wav.scp selects.

    Attributes:
        path: the file as the entry writes it, or "-" for a command's standard input.
        channel: counted from 0, or None for all the channels.
        start: in seconds from the start of the file.
        end: in seconds, or infinity for the end of the file.
    """

    path: str
    channel: int | None = None
    start: float = 0.0
    end: float = math.inf


def parse_source(entry: str) -> Source:
    """Read what follows the recording's id. The error gives the cause, and the caller adds the place."""
    if not entry.endswith("|"):
        if entry in ("", "-"):
            raise InputError("expected 'recording-id path'")
        if re.search(r"\.ark:\d+$", entry):
            raise InputError("audio inside a Kaldi archive is not read; write it out with wav-copy")
        return Source(entry[1:-1] if len(entry) > 2 and entry[0] == entry[-1] in "\"'" else entry)

    source = Source("-")
    for command in _commands(entry[:-1]):
        program = PurePosixPath(command[0]).name.removesuffix(".exe")
        if program not in ("sph2pipe", "flac", "sox"):
            raise _refusal(f"the command '{program}'")
        stage = {"sph2pipe": _sph2pipe, "flac": _flac, "sox": _sox}[program](command[1:])
        if source.path == "-":
            source = stage
        elif stage != Source("-"):  # a later stage may only convert the format
            raise _refusal(f"'{program}' as a later stage that selects audio")
    if source.path == "-" or re.search(r"[$`]", source.path):
        raise _refusal(f"the file name '{source.path}'")
    return source


def _refusal(what: str) -> InputError:
    return InputError(
        f"{what} is not supported. Piped commands are never run: plain sph2pipe, flac and sox entries are read "
        "directly, and for any other, write the audio to a file and list that"
    )


def _commands(pipeline: str) -> list[list[str]]:
    lexer = shlex.shlex(pipeline, posix=True, punctuation_chars=OPERATORS)
    lexer.whitespace_split, lexer.commenters = True, ""
    try:
        words = list(lexer)
    except ValueError as error:
        raise InputError(f"the piped command cannot be read: {str(error).lower()}") from None
    commands: list[list[str]] = [[]]
    for word in words:
        if word == "|":
            commands.append([])
        elif word and not word.strip(OPERATORS):
            raise _refusal(f"the shell's '{word}' in the command '{words[0]}'")
        else:
            commands[-1].append(word)
    if not all(commands):
        raise _refusal("an empty command")
    return commands


def _sph2pipe(arguments: list[str]) -> Source:
    options = {}
    files = []
    words = iter(arguments)
    for word in words:
        if word[:2] in SPH2PIPE_OPTIONS:
            options[word[:2]] = (word[2:] or next(words, "")) if SPH2PIPE_OPTIONS[word[:2]] else ""
        elif word.startswith("-"):
            raise _refusal(f"sph2pipe's option '{word}'")
        else:
            files.append(word)
    start, _, end = options.get("-t", "").partition(":")
    channel = _channel(options["-c"], "sph2pipe -c") if "-c" in options else None
    return Source(_only(files, "sph2pipe"), channel, _time(start or "0"), _time(end) if end else math.inf)


def _flac(arguments: list[str]) -> Source:
    options = [word for word in arguments if word.startswith("-") and word != "-"]
    for option in options:
        if not FLAC_OPTION.fullmatch(option):
            raise _refusal(f"flac's option '{option}'")
    return Source(_only([word for word in arguments if word not in options], "flac"))


def _sox(arguments: list[str]) -> Source:
    """sox [options] FILE [options] - [effects]. The output's format does not matter: we resample and mix ourselves."""
    files: list[str] = []
    words = iter(arguments)
    for word in words:
        if option := SOX_FORMAT.fullmatch(word):
            value = option[2] or option[4] or next(words, "")
            # Before the file, these options override its header or stand in for one.
            if not files and not ((option[1] or option[3]) in ("-t", "--type") and value.lower() in SOX_TYPES):
                raise _refusal(f"sox's input option '{option[1] or option[3]} {value}'")
        elif word == "-" or not word.startswith("-"):
            files.append(word)
            if len(files) == 2:
                break
        elif not SOX_SWITCH.fullmatch(word):
            raise _refusal(f"sox's option '{word}'")
    if files[1:] != ["-"]:
        raise _refusal("sox with other than one input file and '-' as its output")

    source = Source(files[0])
    for effect in re.split(r" (?=[a-z])", " ".join(words)):
        match effect.split():
            case [] | ["rate", *_] | ["dither", *_] | ["channels", "1"] | ["remix", "-"]:
                pass
            case ["remix", number] if source.channel is None:
                source = source._replace(channel=_channel(number, "sox's remix"))
            case ["trim", start] if source[2:] == (0, math.inf):
                source = source._replace(start=_time(start))
            case ["trim", start, stop] if source[2:] == (0, math.inf):
                end = _time(stop[1:]) if stop.startswith("=") else _time(start) + _time(stop)
                source = source._replace(start=_time(start), end=end)
            case _:
                raise _refusal(f"sox's effect '{effect}'")
    return source


def _only(files: list[str], program: str) -> str:
    if len(files) != 1:
        raise _refusal(f"{program} with {len(files)} files")
    return files[0]


def _channel(number: str, option: str) -> int:
    if not re.fullmatch(r"[1-9][0-9]?", number):
        raise _refusal(f"'{option} {number}'")
    return int(number) - 1


def _time(written: str) -> float:
    if not re.fullmatch(r"[0-9]{1,9}(\.[0-9]*)?|\.[0-9]+", written):
        raise _refusal(f"the time '{written}', which is not in plain seconds,")
    return float(written)
