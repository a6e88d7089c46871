"""Separating a transcript's annotations, such as [door slams], from the words that were said."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple

PAIRS = dict(zip("[<{(［＜｛（【〔〈⟨〚⟦", "]>})］＞｝）】〕〉⟩〛⟧", strict=True))
_OPENERS = {closer: opener for opener, closer in PAIRS.items()}
_BRACKET = re.compile(f"[{re.escape(''.join(PAIRS) + ''.join(_OPENERS))}]")
_MARKUP = re.compile(rf"{_BRACKET.pattern}|\*|\+\+|&=")
_LETTERS = r"[^\W\d_][\w'’]{0,60}"
# Switchboard's for[get]- and -[for]get, and Buckeye's <CUTOFF-forget>.
_BROKEN = re.compile(
    rf"(?<![\w'’])(?:{_LETTERS}[\[(](?P<end>{_LETTERS})[\])][-‐‑](?!\w)|[-‐‑][\[(](?P<start>{_LETTERS})[\])]{_LETTERS})"
    r"|[<\[{(]cut-?off(?:[-_=:][^\s<>\[\]{}()]{0,80})?[>\]})]",
    re.IGNORECASE,
)
# Sphinx's ++UH++, CHAT's &=laughs, and *laughs*.
_UNBRACKETED = re.compile(r"\+\+[^\s+]+\+\+|&=[\w:]+|(?<![\w*])\*(?P<starred>[^*]{1,40})\*(?![\w*])")
_EVENT = re.compile(
    r"""\b(
    (laugh|chuckl|giggl|snicker|cough|sigh|sneez|sniff|snort|snor|gasp|groan|grunt|moan|yawn|whisper|mumbl|mutter|hum
    |humm|whistl|scream|shout|yell|sob|sobb|cr(y|ie)|breath|inhal|exhal|swallow|gulp|hiccup|burp|stutter|stammer|clap
    |clapp|cheer|applau[ds]|click|beep|buzz|bang|slam|slamm|knock|ring|bark|rustl|creak|thud|smack|scoff|paus|nois
    |overlap|overlapp|interrupt|chatter|sing|sound|footstep)(e|s|es|d|ed|ing|ter)?
    |silence|music|static|throat|lipsmack|cross-?talk|inaudible|unintelligible|indistinct|incomprehensible|unclear
    |background|hesitation|interruption|indiscernible|phonetic|sic|x{2,}
    |rires?|rit|toux|tousse|soupirs?|bruits?|musique|applaudissements
    |lacht|lachen|gelächter|hustet|husten|seufzt|räuspert|geräusche?|musik|beifall|unverständlich|unv
    |risas?|risos?|ríe|tose?|suspir[oa]s?|ru[ií]dos?|m[uú]sica|pausa|aplausos|ininteligible|inaudível|silencio
    |risat[ae]|tosse|rumor[ei]|applausi|gelach|hoest|смех|сме[её]тся|кашель|вздох|шум|пауза|нрзб|неразборчиво|музыка
    |笑い?|笑声|笑聲|咳嗽?|掌声|掌聲|拍手|音乐|音楽|噪音|웃음|기침|박수
    )\b""",
    re.IGNORECASE | re.VERBOSE,
)
# Words that are common in running speech and rare in an annotation of a sound.
_SPEECH_WORD = re.compile(
    r"\b(i|you|we|it|my|your|our|me|us|is|was|are|were|has|as|this|that|which|who|and|or|but|if|so|not|no|yes|of|to|for"
    r"|very|see|plus|less|perhaps|always|sometimes|thanks|including|\w*thing|one|two|three|four|five|ten|\d+)\b",
    re.IGNORECASE,
)
_ACTION = re.compile(r"([a-z]+ ){0,2}[a-z]{2,}([^su\W]s|ing)( [a-z]+ly| [a-z]+)?")  # door opens, typing, drops pen
_PAUSE = re.compile(r"[.…?\s]*|\d{0,2}\.\d( ?s(ec)?)?|\d+ ?s(ec(ond)?s?)?\.?|(\d+:)+\d\d")
_LONGEST_NOTE = 60  # characters in round brackets


class Token(NamedTuple):
    """A piece of a transcript.

    Attributes:
        text: as it is written, with any brackets.
        kind: "speech", "annotation", or "broken" for a word that the speaker broke off.
    """

    text: str
    kind: Literal["speech", "annotation", "broken"]


class Aside(NamedTuple):
    """Words in round brackets, which may be speech or an annotation.

    Attributes:
        text: the words with their brackets, shortened if they are long.
        spoken: whether they were taken for speech.
    """

    text: str
    spoken: bool


def has_markup(text: str) -> bool:
    return bool(_MARKUP.search(text))


def is_broken(word: str) -> bool:
    """Whether the speaker broke this word off."""
    return (word.endswith("-") and word[-2:-1].isalpha()) or bool(_BRACKET.search(word))


def divided(text: str, is_word: Callable[[str], bool]) -> tuple[list[Token], list[Aside]]:
    """Divide a transcript into tokens, and list the words in round brackets whose reading had to be guessed.

    Only an annotation may hold a space. A bracket that is never closed counts as punctuation. `is_word` says whether a
    token with brackets or stars in it is a word of the lexicon.
    """
    marked: dict[int, tuple[int, Token | str]] = {}  # by start: the end, and a token or the text to read instead
    for found in _UNBRACKETED.finditer(text):
        if not found["starred"] or _EVENT.search(found["starred"]):  # stars also mark emphasis
            marked[found.start()] = found.end(), Token(found[0], "annotation")
    for found in _BROKEN.finditer(text):
        if not re.fullmatch("noise|laughter|breath|cough", found["end"] or found["start"] or "", re.IGNORECASE):
            marked[found.start()] = found.end(), Token(found[0], "broken")
    # Some lexicons have brackets in their words, and some transliterations use them as letters.
    listed = [found for found in re.finditer(r"\S+", text) if has_markup(found[0]) and is_word(found[0])]
    marked |= {found.start(): (found.end(), Token(found[0], "speech")) for found in listed}
    closers = _closers(text, {place for found in listed for place in range(*found.span())})

    tokens: list[Token] = []
    asides: list[Aside] = []
    speech: list[str] = []  # the text since the last annotation or broken word
    position = 0
    for start in sorted(marked.keys() | closers.keys()):
        if start < position:
            continue
        end, meaning = marked.get(start) or (closers[start], _meaning(text, start, closers[start], asides))
        if meaning is not None:
            speech.append(text[position:start])
            position = end
            if isinstance(meaning, str):
                speech.append(meaning)
            else:
                tokens += [*_speech_tokens(speech), meaning]
                speech = []
    return [*tokens, *_speech_tokens([*speech, text[position:]])], asides


def _speech_tokens(parts: list[str]) -> Iterator[Token]:
    return (Token(token, "speech") for token in "".join(parts).split())


def _closers(text: str, ignored: set[int]) -> dict[int, int]:
    """Map the start of each pair of brackets to its end."""
    waiting = defaultdict[str, list[int]](list)
    ends = {}
    for found in _BRACKET.finditer(text):
        if found.start() in ignored:
            continue
        if found[0] in PAIRS:
            waiting[found[0]].append(found.start())
        elif opened := waiting[_OPENERS[found[0]]]:
            ends[opened.pop()] = found.end()
    return ends


def _meaning(text: str, start: int, end: int, asides: list[Aside]) -> Token | str | None:
    """An annotation, or the text to read in the brackets' place, or None where they are mere punctuation."""
    inside = text[start + 1 : min(end - 1, start + 2 + _LONGEST_NOTE)]
    if text[start] in "(（":
        touches_word = text[start - 1 : start].isalpha() or text[end : end + 1].isalpha()
        if not (
            _PAUSE.fullmatch(inside) or (touches_word and re.fullmatch("[1-9]", inside))
        ):  # READ(2) names a variant
            if touches_word and len(inside) <= 3 and inside.isalpha() and not _EVENT.fullmatch(inside):
                return inside  # (be)cause, word(s)
            note = _is_note(inside.strip("() "))
            if note or text[start - 1 : start] != "(":
                asides.append(Aside(text[start:end] if len(inside) <= _LONGEST_NOTE else f"({inside}...)", not note))
            if not note:
                return None
    elif text[start] == "<":
        is_less_than_sign = inside[:1].isspace() and len(inside.split()) > 1 and not _EVENT.search(inside)
        if is_less_than_sign or re.match(r"\s*\[[/<>?]", text[end : end + 4]):  # CHAT's <I want> [/] I need
            return None
    return Token(text[start:end], "annotation")


def _is_note(inside: str) -> bool:
    if len(inside) > _LONGEST_NOTE or len(inside.split()) > 6:
        return False
    if _PAUSE.fullmatch(inside):
        return True
    if _EVENT.search(inside):
        return not _SPEECH_WORD.search(re.sub(r"\b(and|of|to|for|very|\d+)\b", "", inside))
    return bool(_ACTION.fullmatch(inside.lower() if inside.isupper() else inside)) and not _SPEECH_WORD.search(inside)
