"""Find a corpus's reader by its name, check the options and call it."""

import importlib
import inspect
import pkgutil
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import ConfigDict, TypeAdapter, ValidationError

from asrfeat.corpus.records import Corpus, Utterance
from asrfeat.corpus.user_corpus import given_lexicon
from asrfeat.corpus.vocabulary import RULES, by_rule, pronounce, words_of
from asrfeat.errors import InputError, unknown
from asrfeat.language.matching import Matcher


def load_corpus(name: str, **options: Any) -> Corpus:
    """Read a corpus. The options are the keys of conf/corpus/<name>.yaml.

    The reader of corpus `x` is `read_x` in this package's x.py, and its signature says which options there are.
    """
    reader = _reader(name) if name in _modules() else None
    if reader is None:
        raise unknown("corpus", name, corpus_names())
    parameters = inspect.signature(reader, eval_str=True).parameters
    file = None if "lexicon" in parameters else _checked("lexicon", options.pop("lexicon", None), Path | None)
    for key in options:
        if key not in parameters:
            raise unknown(f"option of corpus {name}", key, {*parameters, "lexicon"})
    try:
        corpus = reader(**{key: _checked(key, value, parameters[key].annotation) for key, value in options.items()})
        return corpus if file is None else _with_lexicon(corpus, file, options.get("root"))
    except OSError as error:
        raise InputError(f"{error.filename or name}: {error.strerror or error}") from error


def corpus_names() -> list[str]:
    return [name for name in _modules() if _reader(name)]


def _with_lexicon(corpus: Corpus, file: Path, root: Any) -> Corpus:
    """Keep the corpus's vocabulary, but take the spellings and pronunciations from a lexicon file or a rule."""
    if str(file) in RULES:
        return _with_rule(corpus, str(file))
    if (given := given_lexicon(file, Path(str(root or "")).expanduser())) is None:
        raise InputError(f"corpus.lexicon={file}: the corpus {corpus.name} takes only a file or a rule")
    spell = cache(Matcher(given).words)

    def respelt(part: Sequence[Utterance]) -> tuple[Utterance, ...]:
        return tuple(replace(u, words=tuple(new for word in u.words for new in spell(word))) for u in part)

    train, dev, test = map(respelt, (corpus.train, corpus.dev, corpus.test))
    lexicon, notes = pronounce({new for word in corpus.lexicon for new in spell(word)}, given)
    if not words_of(train) & given.keys():
        raise InputError(f"{file}: has none of the words of {corpus.name}, such as '{next(iter(corpus.lexicon))}'")
    phones = {phone.lower(): phone for phone in lexicon.phones}
    labels = {phone: phone for phone in corpus.lexicon.phones} | corpus.phone_map
    phone_map = {label: phones.get(phone.lower(), phone) for label, phone in labels.items()}
    return replace(
        corpus, train=train, dev=dev, test=test, lexicon=lexicon, notes=corpus.notes + notes, phone_map=phone_map
    )


def _with_rule(corpus: Corpus, rule: str) -> Corpus:
    """The corpus's labels of phones are dropped, since the units are others now."""
    lexicon, notes = by_rule(rule, corpus.lexicon)
    splits = corpus.train, corpus.dev, corpus.test
    train, dev, test = (tuple(replace(u, phone_times=None) for u in split) for split in splits)
    choice = corpus.word_choice and replace(corpus.word_choice, given=None, rule=rule)
    changed = replace(corpus, train=train, dev=dev, test=test, phone_map={})
    return replace(changed, lexicon=lexicon, notes=corpus.notes + notes, word_choice=choice)


def _modules() -> list[str]:
    return sorted(module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)]))


def _reader(name: str) -> Callable[..., Corpus] | None:
    return getattr(importlib.import_module(f"{__package__}.{name}"), f"read_{name}", None)


def _checked(key: str, value: Any, kind: Any) -> Any:
    """An option's value, converted to the type that the reader declares for it."""
    if get_origin(kind) is Literal and value not in get_args(kind):
        raise unknown(f"corpus.{key}", value, map(str, get_args(kind)))
    if isinstance(value, Sequence) and not isinstance(value, str):
        value = list(value)  # Hydra's lists are not Python's
    elif key == "root" and isinstance(value, int):
        value = str(value)  # Hydra takes a folder named 2024 for a number
    try:
        value = TypeAdapter(kind, config=ConfigDict(coerce_numbers_to_str=True)).validate_python(value)
    except ValidationError as error:
        if kind in (bool, bool | None):
            raise InputError(
                f"corpus.{key}={value}: the choices are: true, false{'' if kind is bool else ', null'}"
            ) from None
        raise InputError(f"corpus.{key}={value}: {error.errors()[0]['msg'].lower()}") from None
    return value.expanduser() if isinstance(value, Path) else value
