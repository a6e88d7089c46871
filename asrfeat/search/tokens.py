"""The columns of a CTC model's scores, and how they spell words."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from functools import cached_property
from numbers import Integral

from asrfeat.errors import InputError
from asrfeat.parts.saved import Saved

CONTINUATION = "##"  # marks the pieces that do not begin a word, where the other delimiters mark those that do
BLANK_NAMES = frozenset({"", "<blank>", "<blk>", "<b>", "<pad>", "[pad]", "[blank]", "<eps>", "<epsilon>"})
TAG = re.compile(r"<[^<>]+>|\[[^\[\]]+\]")  # such as <s> and [UNK]


class Tokens(Saved, kind="tokens"):
    """The tokens of a CTC model. The blank writes nothing, and neither do tags such as <s> and [UNK].

    Args:
        names: One for each column of the scores, or a mapping from each name to its column.
        blank: Its column or its name. None takes the first, unless that is a letter or a delimiter and another has a
            name such as <blank> or <pad>.
        delimiter: A token that divides words, or the mark at the start of the pieces that begin one, or "##" at the
            start of those that do not. "auto" looks for "▁", "##", "|" and " ". With None, nothing marks words.
    """

    def __init__(
        self, names: Sequence[str] | Mapping[str, int], blank: int | str | None = None, delimiter: str | None = "auto"
    ) -> None:
        self.names = _listed(names)
        self.blank = _column_of_blank(self.names, blank)
        others = [name for column, name in enumerate(self.names) if column != self.blank]
        self.delimiter = _usual_delimiter(others) if delimiter == "auto" else delimiter or None
        if self.delimiter and not any(name.startswith(self.delimiter) for name in others):
            raise InputError(f"no token is the delimiter '{self.delimiter}', or begins with it")
        if not any(self.letters):
            raise InputError("the tokens hold nothing but blanks, delimiters and tags, so they spell no word")

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def opens_word(self) -> list[bool]:
        """For each token, whether it ends the word before it."""
        if self.delimiter == CONTINUATION:
            marked = [not (name.startswith(CONTINUATION) or TAG.fullmatch(name) or name == "") for name in self.names]
        else:
            marks = (self.delimiter, " ") if self.delimiter else ()
            marked = [name.startswith(marks) for name in self.names]
        marked[self.blank] = False
        return marked

    @cached_property
    def letters(self) -> list[str]:
        """What each token writes."""
        bare = [name.removeprefix(self.delimiter or "") for name in self.names]
        written = ["" if TAG.fullmatch(name) else "".join(name.split()) for name in bare]
        written[self.blank] = ""
        return written

    @cached_property
    def delimiter_column(self) -> int | None:
        """That of the token that stands between all words. Where pieces mark their own words, there is none."""
        opening = [column for column, opens in enumerate(self.opens_word) if opens]
        return opening[0] if opening and not any(self.letters[column] for column in opening) else None

    @cached_property
    def written_columns(self) -> dict[str, int]:
        """Of the tokens that write something, by name."""
        return {name: column for column, name in enumerate(self.names) if self.letters[column]}

    def nearest(self, text: str) -> str:
        """Without the accents that the tokens lack, and with spaces for the punctuation that they lack."""

        def usable(character: str) -> str:
            if comparable(character, True) in self._alphabet:
                return character
            return {"M": "", "P": " "}.get(unicodedata.category(character)[0], character)

        return unicodedata.normalize("NFC", "".join(map(usable, unicodedata.normalize("NFD", text))))

    @cached_property
    def _alphabet(self) -> set[str]:
        return set(comparable("".join(self.letters), True))


def has_both_cases(words: Sequence[str]) -> bool:
    """Whether more than a stray word differs in letter case from the rest."""
    with_capitals = sum(word != word.lower() for word in words)
    with_small_letters = sum(word != word.upper() for word in words)
    return min(with_capitals, with_small_letters) > len(words) // 200


def comparable(text: str, ignores_case: bool) -> str:
    """The form in which tokens and words are matched. A word's form is that of its pieces, end to end."""
    if ignores_case:
        text = text.lower().replace("i\u0307", "i").replace("ς", "σ")
    return unicodedata.normalize("NFD", text).replace("’", "'")


def _listed(names: Sequence[str] | Mapping[str, int]) -> list[str]:
    if isinstance(names, Mapping):
        if set(names.values()) != set(range(len(names))):
            raise InputError(f"a mapping of {len(names)} tokens must give them the columns 0 to {len(names) - 1}")
        names = sorted(names, key=names.__getitem__)
    if isinstance(names, set | frozenset) or not hasattr(names, "__iter__"):
        raise InputError(f"the tokens are a list in the order of the scores' columns, not a {type(names).__name__}")
    listed = list(names)
    if len(listed) < 2 or not all(isinstance(name, str) for name in listed):
        raise InputError(
            "the tokens must be strings, one for each column of the scores: the blank and at least one more"
        )
    return list(map(str, listed))


def _column_of_blank(names: list[str], blank: int | str | None) -> int:
    if blank is None:
        named = [column for column, name in enumerate(names) if name.lower() in BLANK_NAMES]
        first_is_written = names[0].isalnum() or names[0] in ("|", " ", "'") or names[0].startswith("▁")
        return named[0] if named and first_is_written else 0
    if isinstance(blank, str) and blank in names:
        return names.index(blank)
    if isinstance(blank, Integral) and -len(names) <= int(blank) < len(names):
        return int(blank) % len(names)
    raise InputError(f"the blank {blank!r} is neither one of the {len(names)} tokens nor the column of one")


def _usual_delimiter(names: list[str]) -> str | None:
    if any(name.startswith("▁") for name in names):
        return "▁"
    if any(name.startswith(CONTINUATION) and name.strip("#") for name in names):
        return CONTINUATION
    if "|" in names:
        return "|"
    return " " if any(name.startswith(" ") for name in names) else None
