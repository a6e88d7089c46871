"""Pronunciations for the words of a text that a system's lexicon lacks."""

import logging
from collections.abc import Iterable

from asrfeat.alignment.aligner import Aligner
from asrfeat.alignment.universal import UniversalAligner
from asrfeat.corpus.listing import first_few
from asrfeat.language.cmudict import complete
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.pronouncer import with_tokens
from asrfeat.language.rules import by_rule, rule_of
from asrfeat.language.tokens import Token
from asrfeat.systems.ctc import CtcSystem
from asrfeat.systems.system import System

log = logging.getLogger(__name__)


def pronouncing(system: System, words: set[str], tokens: Iterable[Token] = ()) -> System:
    return pronouncing_with_guesses(system, words, tokens)[0]


def pronouncing_with_guesses(system: System, words: set[str], tokens: Iterable[Token]) -> tuple[System, Lexicon]:
    """The system, with pronunciations for those of the words that it lacks, and those that letter-to-sound guessed.

    They come from the readings of `tokens`, from the rule that made its lexicon, if one did, or else from English. A
    warning lists the words left.
    """
    if isinstance(system, CtcSystem):
        return system.spelling(words, tokens), Lexicon({})
    lexicon = with_tokens(system.lexicon, tokens)
    if (lacking := words - lexicon.keys()) and (rule := rule_of(lexicon)):
        spelt = by_rule(rule, lacking)[0]
        known = set(lexicon.phones)
        lexicon = lexicon.extended(
            {word: variants for word, variants in spelt.items() if all(known.issuperset(p.phones) for p in variants)}
        )
    guessed: tuple[str, ...]
    if isinstance(system, UniversalAligner):  # ARPAbet is of no use to it
        guessed, missing = (), tuple(words - lexicon.keys())
    else:
        lexicon, guessed, missing = complete(lexicon, words)
    if guessed:
        log.warning("letter-to-sound guessed %d pronunciations: %s", len(guessed), " ".join(guessed[:30]))
    if missing:
        log.warning("%d words have no pronunciation, and are unknown speech: %s", len(missing), first_few(missing, 30))
    if isinstance(system, Aligner):
        return system.replace(lexicon=lexicon), lexicon.subset(guessed)
    # A system of another kind may make its own lexicon, and its grammar is not needed.
    plain = System(system.sample_rate, system.frontend, system.model, lexicon, system.pauses, system.search)
    return plain, lexicon.subset(guessed)
