"""A trained system with other words or another language model."""

import logging
import math
from pathlib import Path

from asrfeat.errors import InputError
from asrfeat.frontend.base import Chain
from asrfeat.language.arpa import read_ngram
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.lexicon_files import read_lexicon
from asrfeat.language.ngram import Ngram
from asrfeat.language.vocabularies import shared_words, without_phones
from asrfeat.runs.language import LOOP_WORDS
from asrfeat.search.options import MAX_ACTIVE, USUAL_LM_WEIGHT
from asrfeat.systems.adaptation import Fmllr
from asrfeat.systems.system import System
from asrfeat.systems.tiers import ConstrainedTier, Tier
from asrfeat.systems.vote import Vote

log = logging.getLogger(__name__)
BEAM = 300.0  # as in conf/lm
BEAM_IN_WEIGHTS = 11.0  # a narrow beam shows that a model's scores spread little, and then it gets a lower weight


def with_language(
    saved: System | Vote, lm: Path | None, lexicon: Path | None, rescore: Path | None, **search: float | None
) -> System | Vote:
    """The lexicon's pronunciations come before the system's own. `search` replaces the settings that are not None."""
    systems = saved.systems
    search = _checked(search)
    if not (lm or lexicon or rescore or search):
        return saved
    if isinstance(saved, Tier | ConstrainedTier):
        raise InputError("an articulatory tier recognises features and not words, so it takes no such settings")
    given = Lexicon({}) if lexicon is None else usable_lexicon(lexicon, systems[0].lexicon)
    words = systems[0].lexicon.updated(given)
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


def usable_lexicon(path: Path, known: Lexicon, encoding: str | None = None) -> Lexicon:
    """A file's pronunciations, as far as they have the phones of the lexicon that a system knows."""
    given = read_lexicon(path, encoding=encoding)
    if not set(given.phones) <= set(known.phones) and any(phone[-1].isdigit() for phone in known.phones):
        given = read_lexicon(path, keep_stress=True, encoding=encoding)
    return without_phones(given, set(given.phones) - set(known.phones), f"{path}: the system lacks", log.warning)


def _with_models(system: System, added: Lexicon, ngram: Ngram | None, rescoring: Ngram | None) -> System:
    search, old = system.search, system.ngram
    if old is None and ngram is None and rescoring is None and len(system.lexicon) <= LOOP_WORDS:
        return system
    if (old is None or old.is_uniform) and (ngram or rescoring):  # its weights were chosen for a loop of words
        weight = min((search.beam or math.inf) / BEAM_IN_WEIGHTS, USUAL_LM_WEIGHT)
        search = search.replace(lm_weight=weight, penalty=0.0)
    if ngram is None:
        ngram = Ngram.uniform(system.lexicon) if old is None else _knowing(old, added)
        rescoring = rescoring or (system.rescoring and _knowing(system.rescoring, added))
    if old is None or system.compiled:
        search = search.replace(beam=max(search.beam or 0, BEAM), max_active=MAX_ACTIVE)
    return system.replace(ngram=ngram, rescoring=rescoring, compiled=False, search=search)


def _knowing(ngram: Ngram, words: Lexicon) -> Ngram:
    met = ngram.match_words(words)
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
