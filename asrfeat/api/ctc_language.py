"""The language model, the lexicon and the weights of a CTC search, as a caller gives them."""

import math
import os
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from asrfeat.errors import InputError
from asrfeat.formats.text import read_lines
from asrfeat.language.arpa import read_ngram
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.lexicon_files import COMMENT, VARIANT, read_lexicon
from asrfeat.language.ngram import Ngram
from asrfeat.runtime.cache import caching
from asrfeat.runtime.stage import cached
from asrfeat.search.ctc_vocabulary import CtcVocabulary
from asrfeat.search.options import CTC_PENALTY_IN_WEIGHTS, CtcOptions
from asrfeat.search.tokens import TAG, Tokens

AnyPath = str | os.PathLike[str]
GivenLexicon = AnyPath | Iterable[str] | Mapping[str, Iterable[str]] | Lexicon
CACHED_FROM = 1 << 20  # bytes; a smaller ARPA file is read as quickly as its copy in the cache


def vocabulary_of(tokens: Tokens, lm: AnyPath | Ngram | None, lexicon: GivenLexicon | None) -> CtcVocabulary:
    ngram = lm if lm is None or isinstance(lm, Ngram) else _read_through_cache(Path(lm).expanduser())
    words = None if lexicon is None else _words_or_pronunciations(lexicon, tokens)
    try:
        return CtcVocabulary(tokens, ngram, words)
    except InputError as error:
        files = [os.fspath(given) for given in (lm, lexicon) if isinstance(given, str | os.PathLike)]
        raise InputError(": ".join([" and ".join(files), str(error)]) if files else str(error)) from None


def with_penalty(options: CtcOptions, penalty: float | None, has_lm: bool) -> CtcOptions:
    """The checked options. The usual penalty follows the weight of the language model, and is 0 with none."""
    if penalty is None:
        penalty = CTC_PENALTY_IN_WEIGHTS * checked(options).lm_weight * has_lm
    return checked(options.replace(penalty=penalty))


def checked(options: CtcOptions) -> CtcOptions:
    for name, value in options.arguments().items():
        if name == "max_active":
            is_valid = value is None or (isinstance(value, Integral) and int(value) > 0)
        elif name == "beam":
            is_valid = value is None or (isinstance(value, Real) and float(value) > 0)
        else:
            is_valid = isinstance(value, Real) and math.isfinite(value) and (float(value) >= 0 or name == "penalty")
        if not is_valid:
            raise InputError(f"the {name.replace('_', ' ')} cannot be {value!r}")
    return options


def _read_through_cache(path: Path) -> Ngram:
    with caching(os.path.isfile(path) and path.stat().st_size >= CACHED_FROM):  # noqa: PTH113 (is_file may raise)
        ngram: Ngram = _read(path)
        return ngram


@cached("arpa")
def _read(path: Path) -> Any:
    return read_ngram(path)


def _words_or_pronunciations(given: GivenLexicon, tokens: Tokens) -> Lexicon | list[str]:
    """Pronunciations are used if they are in the model's tokens. Otherwise the words are spelt by their letters."""
    if isinstance(given, str | os.PathLike):
        path = Path(given).expanduser()
        rows = [line.split() for _, line in read_lines(path) if not COMMENT.match(line)]
        if sum(len(row) > 1 for row in rows) <= len(rows) / 2:
            return [VARIANT.sub("", word) for row in rows for word in row]
        has_stress = any(name[-1:].isdigit() and name[0].isalpha() for name in tokens.names)
        lexicon = read_lexicon(path, keep_stress=has_stress)
    elif isinstance(given, Lexicon):
        lexicon = given
    elif isinstance(given, Mapping):
        variants: dict[str, Any] = {word: [said] if isinstance(said, str) else said for word, said in given.items()}
        lexicon = Lexicon.of(variants)
    else:
        words = list(given)
        if wrong := [word for word in words if not isinstance(word, str) or len(word.split()) != 1]:
            raise InputError(f"each entry of a lexicon's list is one word, not {wrong[0]!r}")
        return [word.strip() for word in words]
    names = set(tokens.names)
    in_tokens = sum(names.issuperset(first.phones) for first, *_ in lexicon.values())
    return lexicon if in_tokens > len(lexicon) / 2 else [word for word in lexicon if not TAG.fullmatch(word)]
