"""The second step of the text pipeline: annotations such as [door slams] are set apart from what was said."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple

from asrfeat.language.tokens import Aside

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
    |(open|clos|shut|shutt|drop|dropp|typ|nod|nodd|smil|shrug|shrugg|shak|tap|tapp|gestur|enter|exit)(s|es|ing)
    |silence|music|static|throat|background|hesitation|interruption
    )\b""",
    re.IGNORECASE | re.VERBOSE,
)
# The audio is not asked about these. It has other speech there, or the word is in a language that it might not be in.
_REMARK = re.compile(
    r"""\b(
    lipsmack|cross-?talk|inaudible|unintelligible|indistinct|incomprehensible|unclear|indiscernible|phonetic|sic|x{2,}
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
_PAUSE = re.compile(r"[.…?\s]*|\d{0,2}\.\d( ?s(ec)?)?|\d+ ?s(ec(ond)?s?)?\.?|(\d+:)+\d\d")
_LONGEST_NOTE = 60  # characters in round brackets, beyond which they are guessed to be speech
_LONGEST_ASIDE = 300  # characters, beyond which they are speech


class Piece(NamedTuple):
    """A piece of a transcript.

    Attributes:
        text: as it is written, with any brackets.
        kind: "speech", "annotation", or "broken" for a word that the speaker broke off.
    """

    text: str
    kind: Literal["speech", "annotation", "broken"] = "speech"


def has_brackets(text: str) -> bool:
    """Or the stars and other marks that stand for them."""
    return bool(_MARKUP.search(text))


def is_broken(word: str) -> bool:
    """Whether the speaker broke this word off, or the transcriber could not make it out, as CHAT's xxx says."""
    return (
        (word.endswith("-") and word[-2:-1].isalpha()) or bool(_BRACKET.search(word)) or word.lower() in ("xxx", "yyy")
    )


def names_a_sound(text: str) -> bool:
    return bool(_EVENT.search(text) or _REMARK.search(text))


def divided(text: str, is_word: Callable[[str], bool]) -> list[tuple[Piece, Aside | None]]:
    """Divide a transcript into pieces, each with the aside that it is in.

    Only an annotation may hold a space. A bracket that is never closed counts as punctuation. `is_word` says whether a
    piece with brackets or stars in it is a word of the lexicon.
    """
    marked: dict[int, tuple[int, Piece]] = {}  # by start: the end, and the piece
    for found in _UNBRACKETED.finditer(text):
        if not found["starred"] or names_a_sound(found["starred"]):  # stars also mark emphasis
            marked[found.start()] = found.end(), Piece(found[0], "annotation")
    for found in _BROKEN.finditer(text):
        if not re.fullmatch("noise|laughter|breath|cough", found["end"] or found["start"] or "", re.IGNORECASE):
            marked[found.start()] = found.end(), Piece(found[0], "broken")
    # Some lexicons have brackets in their words, and some transliterations use them as letters.
    listed = [found for found in re.finditer(r"\S+", text) if has_brackets(found[0]) and is_word(found[0])]
    marked |= {found.start(): (found.end(), Piece(found[0])) for found in listed}
    closers = _closers(text, {place for found in listed for place in range(*found.span())})

    pieces: list[tuple[Piece, Aside | None]] = []
    speech: list[str] = []  # the text since the last annotation, aside or broken word
    position = 0
    for start in sorted(marked.keys() | closers.keys()):
        if start < position:
            continue
        end, meaning = marked.get(start) or (closers[start], _meaning(text, start, closers[start]))
        if meaning is None:
            continue
        speech.append(text[position:start])
        position = end
        if isinstance(meaning, str):
            speech.append(meaning)
            continue
        pieces += _speech_pieces(speech)
        speech = []
        if isinstance(meaning, Aside):
            inside = divided(meaning.text[1:-1], is_word)
            pieces += [(piece, inner if inner and not inner.spoken else meaning) for piece, inner in inside]
        else:
            pieces.append((meaning, None))
    return [*pieces, *_speech_pieces([*speech, text[position:]])]


def _speech_pieces(parts: list[str]) -> Iterator[tuple[Piece, None]]:
    return ((Piece(field), None) for field in "".join(parts).split())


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


def _meaning(text: str, start: int, end: int) -> Piece | Aside | str | None:
    """An annotation, an aside, the text to read in the brackets' place, or None where they are mere punctuation."""
    inside = text[start + 1 : min(end - 1, start + 2 + _LONGEST_ASIDE)]
    if text[start] in "(（":
        touches_word = text[start - 1 : start].isalpha() or text[end : end + 1].isalpha()
        bare = inside.strip("() ")
        names_variant = touches_word and re.fullmatch("[1-9]", inside)  # READ(2)
        if not (_PAUSE.fullmatch(bare) or names_variant or (_REMARK.search(bare) and _is_note(bare))):
            if touches_word and len(inside) <= 5 and inside.isalpha() and not names_a_sound(inside):
                return inside  # (be)cause, word(s)
            return Aside(text[start:end], not _is_note(bare), (0, start)) if len(inside) <= _LONGEST_ASIDE else None
    elif text[start] == "<":
        is_less_than_sign = inside[:1].isspace() and len(inside.split()) > 1 and not names_a_sound(inside)
        if is_less_than_sign or re.match(r"\s*\[[/<>?!=*:%]", text[end : end + 4]):  # CHAT's <I want> [/] I need
            return None
    elif text[start] == "{" and re.fullmatch("[a-z']{4,}", inside) and not names_a_sound(inside):
        return Aside(text[start:end], False, (0, start))  # Switchboard's {chowser} is a word that the speaker made up
    return Piece(text[start:end], "annotation")


def _is_note(inside: str) -> bool:
    """Whether these words name a sound or an action, and do not read like speech."""
    if len(inside) > _LONGEST_NOTE or len(inside.split()) > 6 or not names_a_sound(inside):
        return False
    return not _SPEECH_WORD.search(re.sub(r"\b(and|of|to|for|very|\d+)\b", "", inside))
