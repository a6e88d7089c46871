"""A trained system with other words or another language model."""

import inspect
import logging
import math
from pathlib import Path

from asrfeat.errors import InputError
from asrfeat.frontend.base import Chain
from asrfeat.language.arpa import read_ngram
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.lexicon_files import read_lexicon
from asrfeat.language.ngram import Ngram, folded
from asrfeat.language.vocabularies import shared_words, without_phones
from asrfeat.runs.language import LOOP_WORDS
from asrfeat.runs.tuning import usual_lm_weight
from asrfeat.search.graph_decoder import MAX_ACTIVE
from asrfeat.systems.adaptation import Fmllr
from asrfeat.systems.system import System
from asrfeat.systems.tiers import ConstrainedTier, Tier
from asrfeat.systems.vote import Vote

log = logging.getLogger(__name__)
BEAM = 300.0  # as in conf/lm


def with_language(
    saved: System | Vote, lm: Path | None, lexicon: Path | None, rescore: Path | None, **search: float | None
) -> System | Vote:
    """The lexicon's pronunciations come before the system's own. `search` replaces the settings that are not None."""
    systems, search = [saved] if isinstance(saved, System) else saved.systems, _checked(search)
    if not (lm or lexicon or rescore or search):
        return saved
    if isinstance(saved, Tier | ConstrainedTier):
        raise InputError("an articulatory tier recognises features and not words, so it takes no such settings")
    given = Lexicon({}) if lexicon is None else usable_lexicon(lexicon, systems[0].lexicon)
    words = before(given, systems[0].lexicon)
    models = [read_ngram(path) if path else None for path in (lm, rescore)]
    for path, ngram in zip((lm, rescore), models, strict=True):
        if ngram:
            shared_words(ngram, words, str(path), log.warning)

    def changed(system: System, rescoring: Ngram | None) -> System:
        stages = [
            s.replace(first=changed(s.first, None)) if isinstance(s, Fmllr) else s for s in Chain([system.frontend])
        ]
        new = system.replace(frontend=Chain(stages), lexicon=words)
        if lm or lexicon or rescore:
            new = _with_models(new, given, models[0], rescoring)
        return new.replace(search=new.search.replace(**search))

    members = [changed(system, models[1]) for system in systems]
    return members[0] if isinstance(saved, System) else saved.replace(members=members)


def usable_lexicon(path: Path, own: Lexicon, encoding: str | None = None) -> Lexicon:
    """A file's pronunciations, as far as they have the phones of a system's own."""
    given = read_lexicon(path, encoding=encoding)
    if not set(given.phones) <= set(own.phones) and any(phone[-1].isdigit() for phone in own.phones):
        given = read_lexicon(path, keep_stress=True, encoding=encoding)
    return without_phones(given, set(given.phones) - set(own.phones), f"{path}: the system lacks", log.warning)


def before(given: Lexicon, own: Lexicon) -> Lexicon:
    """Both, but a word that is given, in any letter case, has only those pronunciations."""
    replaced = set(map(folded, given))
    return Lexicon({word: spelt for word, spelt in own.items() if folded(word) not in replaced} | given.entries)


def _with_models(system: System, added: Lexicon, ngram: Ngram | None, rescoring: Ngram | None) -> System:
    search, own = system.search, Ngram.of_bigram(system.bigram) if system.bigram else system.ngram
    if own is None and ngram is None and rescoring is None and len(system.lexicon) <= LOOP_WORDS:
        return system
    if (own is None or own.is_uniform) and (ngram or rescoring):  # its weights were chosen for a loop of words
        search = search.replace(lm_weight=usual_lm_weight(search.beam), penalty=0.0)
    if ngram is None:
        ngram = Ngram.uniform(system.lexicon) if own is None else _knowing(own, added)
        rescoring = rescoring or (system.rescoring and _knowing(system.rescoring, added))
    if "ngram" not in inspect.signature(type(system)).parameters:
        raise InputError(f"a saved {system.kind} cannot take an n-gram")
    if system.ngram is None:
        search = search.replace(beam=max(search.beam or 0, BEAM), max_active=MAX_ACTIVE)
    return system.replace(bigram=None, ngram=ngram, rescoring=rescoring, search=search)


def _knowing(ngram: Ngram, words: Lexicon) -> Ngram:
    met = ngram.meet(words)
    new = [word for word in words if word not in met and word not in ngram.number]
    if new:
        log.warning("%d words are new to the language model, and join it as rare ones", len(new))
    return ngram.with_words(new) if new else ngram


def _checked(search: dict[str, float | None]) -> dict[str, float | None]:
    given = {name: value for name, value in search.items() if value is not None}
    for name, value in given.items():
        if not math.isfinite(value) or (name == "lm_weight" and value < 0) or (name == "beam" and value <= 0):
            raise InputError(f"the {name.replace('_', ' ')} cannot be {value}")
    return dict(given)
