"""A trained system with other words or another language model."""

import logging
import math
from collections.abc import Callable, Collection, Sequence
from pathlib import Path

from asrfeat.alignment.pronouncing import pronouncing
from asrfeat.errors import InputError
from asrfeat.frontend.base import Chain
from asrfeat.language.arpa import read_ngram
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.lexicon_files import read_lexicon
from asrfeat.language.matching import Matcher
from asrfeat.language.ngram import Ngram
from asrfeat.language.vocabularies import shared_words, without_phones
from asrfeat.runs.language import LOOP_WORDS
from asrfeat.search.favouring import favouring
from asrfeat.search.options import MAX_ACTIVE, USUAL_LM_WEIGHT
from asrfeat.systems.adaptation import Fmllr
from asrfeat.systems.system import System
from asrfeat.systems.tiers import ConstrainedTier, Tier
from asrfeat.systems.vote import Vote

log = logging.getLogger(__name__)
BEAM = 300.0  # as in conf/lm
BEAM_IN_WEIGHTS = 11.0  # a narrow beam shows that a model's scores spread little, and then it gets a lower weight
HOT_UNITS = 14.0  # the standard units of an HMM's scores that each nat of the hotword weight stands for


def with_language(
    saved: System | Vote, lm: Path | None, lexicon: Path | None, rescore: Path | None, **search: float | None
) -> System | Vote:
    """The lexicon's pronunciations come before the system's own. `search` replaces the settings that are not None."""
    systems = saved.systems
    search = _checked(search)
    if not (lm or lexicon or rescore or search):
        return saved
    _require_words(saved)
    given = Lexicon({}) if lexicon is None else usable_lexicon(lexicon, systems[0].lexicon)
    words = systems[0].lexicon.updated(given)
    models = [read_ngram(path) if path else None for path in (lm, rescore)]
    for path, ngram in zip((lm, rescore), models, strict=True):
        if ngram:
            shared_words(ngram, words, str(path), log.warning)

    def changed(system: System, is_last_pass: bool) -> System:
        new = system.replace(lexicon=words)
        if lm or lexicon or rescore:
            new = _with_models(new, given, models[0], models[1] if is_last_pass else None)
        return new.replace(search=new.search.replace(**search))

    return _each_pass(saved, changed)


def with_hot_phrases(saved: System | Vote, phrases: Sequence[Sequence[str]], weight: float) -> System | Vote:
    """Words that the lexicon lacks are pronounced as the aligner would, and join the language model as rare ones."""
    _require_words(saved)
    first = saved.systems[0]
    spelt = Matcher(first.lexicon).all_words([" ".join(phrase) for phrase in phrases])
    words = {word for phrase in spelt for word in phrase}
    added = pronouncing(first, words).lexicon.subset(words)
    usable = {phrase for phrase in spelt if phrase and all(word in added for word in phrase)}
    if not (usable and weight):
        return saved

    def changed(system: System, _: bool) -> System:
        lexicon = Lexicon({**system.lexicon, **added})
        is_loop = system.ngram is None
        new = _searched_as_tree(system.replace(lexicon=lexicon), system.ngram or Ngram.uniform(lexicon))
        if is_loop and not new.search.lm_weight:
            new = new.replace(search=new.search.replace(lm_weight=1.0))
        if not new.search.lm_weight:
            raise InputError("hot words change the language model's scores, so they need an LM weight above 0")
        per_letter = weight * HOT_UNITS / new.search.lm_weight

        def raised(ngram: Ngram | None) -> Ngram | None:
            return ngram and _raised(_knowing(ngram, added, warns=False), usable, per_letter)

        return new.replace(ngram=raised(new.ngram), rescoring=raised(new.rescoring))

    return _each_pass(saved, changed)


def _raised(ngram: Ngram, phrases: Collection[tuple[str, ...]], per_letter: float) -> Ngram:
    spellings = ngram.spellings(word for phrase in phrases for word in phrase)
    bonuses = {
        tuple(ngram.number[spellings[word]] for word in phrase): per_letter * sum(map(len, phrase))
        for phrase in phrases
        if spellings.keys() >= set(phrase)
    }
    return favouring(ngram, bonuses) if bonuses else ngram


def _require_words(saved: System | Vote) -> None:
    if isinstance(saved, Tier | ConstrainedTier):
        raise InputError("an articulatory tier recognises features and not words, so it takes no such settings")


def _each_pass(saved: System | Vote, change: Callable[[System, bool], System]) -> System | Vote:
    """Change each system of a vote, and the first passes that they adapt with. `change` is told if a pass is last."""

    def changed(system: System, is_last_pass: bool) -> System:
        stages = [
            stage.replace(first=changed(stage.first, False)) if isinstance(stage, Fmllr) else stage
            for stage in Chain([system.frontend])
        ]
        return change(system.replace(frontend=Chain(stages)), is_last_pass)

    members = [changed(system, True) for system in saved.systems]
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
    return _searched_as_tree(system.replace(search=search), ngram).replace(rescoring=rescoring)


def _searched_as_tree(system: System, ngram: Ngram) -> System:
    search = system.search
    if system.ngram is None or system.compiled:
        search = search.replace(beam=max(search.beam or 0, BEAM), max_active=MAX_ACTIVE)
    return system.replace(ngram=ngram, compiled=False, search=search)


def _knowing(ngram: Ngram, words: Lexicon, warns: bool = True) -> Ngram:
    met = ngram.match_words(words)
    new = [word for word in words if word not in met and word not in ngram.number]
    if new and warns:
        log.warning("%d words are new to the language model, and join it as rare ones", len(new))
    return ngram.with_words(new) if new else ngram


def _checked(search: dict[str, float | None]) -> dict[str, float | None]:
    given = {name: value for name, value in search.items() if value is not None}
    for name, value in given.items():
        if not math.isfinite(value) or (name == "lm_weight" and value < 0) or (name == "beam" and value <= 0):
            raise InputError(f"the {name.replace('_', ' ')} cannot be {value}")
    return dict(given)
