"""The first step of the text pipeline: time stamps, speakers' labels, HTML entities, and the marks of two corpora."""

import html
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from asrfeat.language.annotations import names_a_sound
from asrfeat.language.numerals import is_numeral
from asrfeat.language.tokens import Aside

# A text with none of these has no markup. No field of a line with markup is without one.
SIGNS = re.compile(r"[:：&@%+_\[{<#\x15]|-->|(?<!\S)(?:0[a-z]|WEBVTT)")

_COLOUR = re.compile(r"\x1b\[[\d;]*m")  # of a terminal
_ENTITY = re.compile(r"&(?:amp;)?(#\d{1,7}|#[xX][0-9a-fA-F]{1,6}|[A-Za-z]\w{1,30});")

_CLOCK = r"\d{1,3}(?::[0-5]\d){1,3}(?:[.,]\d{1,3})?"
_CUE = re.compile(rf"[\[(]?(?:{_CLOCK}|[\d.]+s?) *-{{1,2}}> *(?:{_CLOCK}|[\d.]+s?)[\])]?( +[a-z]+:\S+)*")
# With seconds and their fractions, in brackets, or as CHAT and f4 write it. Nobody says these.
_SURE_STAMP = re.compile(
    rf"\x15[^\x15]*\x15|#{_CLOCK}-\d#|[\[(<]{_CLOCK}(?: ?[-–] ?{_CLOCK})?[\])>]"
    rf"|(?<![\w:.])(?:\d+(?::[0-5]\d){{1,2}}[.,]\d{{2,3}}|0\d?(?::[0-5]\d){{2,3}}),?(?![\w:])"
)
_LEADING_STAMP = re.compile(rf"({_CLOCK})(?: ?[-–] ?{_CLOCK})?(?:\s+|$)(?![ap]\.?m\b)(?:[-–|]\s+)?", re.IGNORECASE)

_NAME = r"[^\W\d_][\w.'’-]{0,24}(?: [\w#(][\w.'’)-]{0,24}){0,3}?"
_BULLET = r"(?:>>+|[-–—•]|\*{1,2})? ?"
_LABEL = re.compile(rf"{_BULLET}[\[(]?(?P<name>{_NAME})[\])]? ?\**(?:(?<!\d:):\**(?:\s+|$)|：\s*)")
_NAME_AND_STAMP = re.compile(rf"(?P<name>{_NAME}) +[\[(]?{_CLOCK}[\])]?")
_VOICE = re.compile(r"<v(?:\.\w+)* +(?P<name>[^<>]{1,60})>|\[(?P<code>(?i:speaker|spk)[ _-]?\w{1,3})\]:?")
_CODE = re.compile(r"(?i:speaker|spk|spkr)(?:[ _-]?#?(?:\d+|[A-Z]))?|[A-Z]{1,3}[._]?\d{1,3}")
_INNER_TURN = re.compile(
    r"(?<=[.?!…]) +(?=[A-Z][\w'’-]{1,24}(?: [A-Z\d]\w{0,24})?: )(?<!Dr\. )(?<!M[rs]\. )(?<!Mrs\. )"
)
_FREQUENT = 0.3  # the share of lines that start alike, from which they are taken for labels or time stamps

_CHAT_SPEAKER = re.compile(r"\*[A-Z0-9]{2,7}:\s")
_CHAT_MARKS = (
    (r"(?<!\S)&\*\w+:\S+", ""),  # a word that another speaker puts in
    (r"(?<![^\s<])&\+(\w+)", r"\1-"),  # a fragment
    (r"(?<![^\s<])&[-~]?(?=[^\W\d_]{2})", ""),  # a filler or a nonword
    (r"(?<=\w)@(?:[sz]:[\w&+]+|[a-z]{1,3})(?:\$\w+)?(?![\w-]|\.\w)", ""),  # the kind of a special form
    (r"(?<!\S)\+[^\w\s]{1,4}(?!\S)", ""),  # how an utterance ends or is linked
    (r"(?<=[^\W\d]{2})\+(?=[^\W\d]{2})", " "),  # a compound
    (r"(?<!\S)([\w']+) \[x ([2-9])\]", lambda found: " ".join([found[1]] * int(found[2]))),
    (r"(?<!\S)0[a-z][\w:']*", lambda found: found[0] * is_numeral(found[0])),  # a word that was left out
)
_SWITCHBOARD_MARKS = (
    (r"\[laughter-((?:[\w'-]|\[[\w']+\])+)\]", r"\1"),
    (r"\[([a-z']+)/[a-z'-]+\]", lambda found: found[0] if names_a_sound(found[1]) else found[1]),  # said/meant
    (r"(?<=[a-z])_1\b", ""),  # a variant of pronunciation
    (r"\[ ([^\[\]+]*) \+ ?([^\[\]+]*)\]", r"\1 \2"),  # a restart
    (r"\{[ACDEF] ([^{}]*)\}", r"\1"),  # a filler, a discourse marker or the like
)
_MARKS = [(re.compile(pattern), said) for pattern, said in _CHAT_MARKS + _SWITCHBOARD_MARKS]
_ANY_MARK = re.compile(r"[&@+_\[{]|(?<!\S)0[a-z]")


class Line(NamedTuple):
    """A line without its markup.

    Attributes:
        row: its number in the text, from 0. A line with several turns gives a `Line` for each.
        speech: the words, with their annotations.
        speaker: the label that starts it.
        asides: what stood before the words, and is markup only if the audio lacks it.
    """

    row: int
    speech: str
    speaker: Aside | None = None
    asides: tuple[Aside, ...] = ()


class _Start(NamedTuple):
    """A line, divided into a possible time stamp, a possible label and the rest. `sure` is about the label."""

    row: int
    stamp: str
    name: str
    sure: bool
    rest: str


def without_markup(
    texts: Sequence[str], other_lines: int = 0, is_word: Callable[[str], bool] = lambda _: False, by_line: bool = False
) -> list[list[Line]]:
    """The lines of each text. The texts are judged together, since a label shows itself by coming again.

    `other_lines` counts the lines of words that belong with the texts, and were left out because they have no markup.
    `is_word` says whether a field with marks in it is a word of the lexicon. Unless `by_line` is true, a text with no
    markup is given as one line.
    """
    starts = {
        number: list(_starts(text, is_word)) for number, text in enumerate(texts) if by_line or SIGNS.search(text)
    }
    found = [start for of_text in starts.values() for start in of_text]
    lines = len(found) + len(texts) - len(starts) + other_lines
    names = Counter(start.name for start in found if start.name)
    labels_are_usual = names.total() >= max(2, _FREQUENT * lines)
    stamps_are_usual = sum(bool(start.stamp) for start in found) >= max(2, _FREQUENT * lines)

    def line(start: _Start, among_words: bool) -> Line:
        row, stamp, name, sure, rest = start
        asides = []
        if stamp:
            is_stamp = among_words and (stamps_are_usual or not rest or stamp.startswith(("0:", "00:")))
            asides.append(Aside(stamp, not is_stamp, (row, -2)))
        speaker = None
        if name:
            recurs = name[0].isupper() and names[name] > 1
            in_capitals = name.isupper() and not rest.isupper()
            speaker = Aside(name, not (sure or labels_are_usual or recurs or in_capitals), (row, -1))
            asides += [] if sure else [speaker]
        return Line(row, _said(rest, is_word), speaker, tuple(asides))

    marked = [[Line(0, text)] for text in texts]
    for number, of_text in starts.items():
        among_words = other_lines > 0 or any(re.search(r"[^\W\d]", start.rest) for start in of_text)
        marked[number] = [line(start, among_words) for start in of_text]
    return marked


def _starts(text: str, is_word: Callable[[str], bool]) -> Iterator[_Start]:
    lines = [line.strip() for line in text.split("\n")]
    is_chat = any(map(_CHAT_SPEAKER.match, lines))
    is_subtitles = False
    for row, (line, after) in enumerate(zip(lines, [*lines[1:], ""], strict=True)):
        if line.startswith("WEBVTT"):
            is_subtitles = True
            continue
        is_cue_name = _CUE.fullmatch(after) and (line.isdigit() or (is_subtitles and not lines[row - 1]))
        is_header = is_subtitles and re.match(r"(Kind:|Language:|NOTE)( |$)", line)
        if is_cue_name or is_header or (is_chat and line.startswith(("%", "@"))):
            continue
        line = _COLOUR.sub("", line)
        if "&" in line:
            line = _ENTITY.sub(lambda found: html.unescape(f"&{found[1]};"), line)
        if "->" in line:
            line = _CUE.sub(" ", line)
        for turn in _INNER_TURN.split(line.strip()):
            if turn:
                yield _start(row, turn, is_word)


def _start(row: int, line: str, is_word: Callable[[str], bool]) -> _Start:
    if (heading := _NAME_AND_STAMP.fullmatch(line)) and _is_name(heading["name"]) and heading["name"][0].isupper():
        name = heading["name"]
        stamp = line[len(name) :].strip()
        if _CODE.fullmatch(name) or stamp.startswith(("0:", "00:")) or "  " in line or not stamp[0].isdigit():
            return _Start(row, "", name, True, "")
    line = re.sub(r"(?<! ) +(?=:(?: |$))", "", _SURE_STAMP.sub(" ", line)).strip()
    stamp = ""
    if leading := _LEADING_STAMP.match(line):
        stamp = leading[0].strip(" \t-–|")
        line = line[leading.end() :]
    if voice := _VOICE.match(line):
        return _Start(row, stamp, voice["name"] or voice["code"], True, line[voice.end() :])
    if (label := _LABEL.match(line)) and _is_name(label["name"]):
        sure = bool(_CODE.fullmatch(label["name"])) or line.startswith(("*", ">>", "["))
        if sure or not is_word(label["name"] + ":"):
            return _Start(row, stamp, label["name"], sure, line[label.end() :])
    return _Start(row, stamp, "", False, line)


def _is_name(name: str) -> bool:
    """One word, a code, or words that start with capitals: not "He said"."""
    words = name.split()
    return len(words) == 1 or bool(_CODE.fullmatch(name)) or not any(word[0].islower() for word in words)


def _said(speech: str, is_word: Callable[[str], bool]) -> str:
    """CHAT's and Switchboard's marks on words give just the words that were said."""
    if not _ANY_MARK.search(speech):
        return speech
    parts = []
    for listed, fields in groupby(speech.split(), lambda field: bool(_ANY_MARK.search(field)) and is_word(field)):
        part = " ".join(fields)
        for pattern, said in () if listed else _MARKS:
            part = pattern.sub(said, part)  # type: ignore[call-overload]
        parts.append(part)
    return " ".join(parts)
