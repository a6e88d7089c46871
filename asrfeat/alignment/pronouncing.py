"""Pronunciations for the words of a text that a system's lexicon lacks."""

import logging

from asrfeat.alignment.aligner import Aligner
from asrfeat.corpus.listing import first_few
from asrfeat.corpus.vocabulary import RULES, by_rule
from asrfeat.language.cmudict import complete
from asrfeat.language.lexicon import Lexicon
from asrfeat.systems.system import System

log = logging.getLogger(__name__)
SAMPLED, FOLLOWING = 50, 0.9  # words of a lexicon, and the share of them that show it to follow a rule


def pronouncing(system: System, words: set[str]) -> System:
    """The system, with pronunciations for those of the words that it lacks.

    They come from the rule that made its lexicon, if one did, or else from English. A warning lists the words left.
    """
    lexicon = system.lexicon
    if (lacking := words - lexicon.keys()) and (rule := _rule_of(lexicon)):
        spelt = by_rule(rule, lacking)[0]
        known = set(lexicon.phones)
        usable = {
            word: variants for word, variants in spelt.items() if all(known.issuperset(p.phones) for p in variants)
        }
        lexicon = Lexicon({**lexicon, **usable})
    lexicon, guessed, missing = complete(lexicon, words)
    if guessed:
        log.warning("letter-to-sound guessed %d pronunciations: %s", len(guessed), " ".join(guessed[:30]))
    if missing:
        log.warning("%d words have no pronunciation, and are unknown speech: %s", len(missing), first_few(missing, 30))
    if isinstance(system, Aligner):
        return system.replace(lexicon=lexicon)
    # A system of another kind may make its own lexicon, and its grammar is not needed.
    return System(system.sample_rate, system.frontend, system.model, lexicon, system.pauses, system.search)


def _rule_of(lexicon: Lexicon) -> str | None:
    sample = list(lexicon)[:: len(lexicon) // SAMPLED + 1]
    shares = {rule: sum(variants == lexicon[w] for w, variants in by_rule(rule, sample)[0].items()) for rule in RULES}
    best = max(shares, key=shares.__getitem__)
    return best if shares[best] >= FOLLOWING * len(sample) else None
