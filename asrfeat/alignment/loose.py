"""The acceptor of a transcript that may lack some of what was said, and hold some of what was not."""

import math
from collections.abc import Sequence

from asrfeat.alignment.filler import GAP, UNKNOWN, UNTRANSCRIBED
from asrfeat.hmm.acceptor import Acceptor, Edge, Pauses
from asrfeat.language.pronouncer import Pronouncer
from asrfeat.language.tokens import Reading, Token

UNSAID = ""  # stands on a path for each word that it passes over
# Costs, as multiples of the spread of a frame's scores:
STRETCH = 2.5  # of sound that the text lacks
OMISSION, OMITTED_WORD = 10.0, 0.025  # of a run of words that were not said, and of each word in it
ASIDE, UNEXPECTED_ASIDE = 0.25, 2.0  # of saying an aside that looks like speech, and one that does not
PRIOR = 0.4  # of each unit of a reading's negative log prior


def loose_transcript(
    tokens: Sequence[Token], pronouncer: Pronouncer, pauses: Pauses, spread: float, omit: bool, firmness: float = 1.0
) -> Acceptor:
    """The words in order, with room for other sound in every gap. With `omit`, any run of them may be passed over.

    An aside may always be passed over, at no cost. An omission has a filler at both ends, so it is no phone's context.
    Its cost is multiplied by `firmness`.
    """
    acceptor = Acceptor(pauses.assimilate)
    ended = Acceptor.START
    passing = None
    before_aside = ended  # the end of a path that leaves the current aside out
    for count in range(len(tokens) + 1):
        last = count == len(tokens)
        ready = Acceptor.FINAL if last else acceptor.node()
        if last and count and pauses.after_last:
            acceptor.choice(acceptor.choice(ended, pauses.between), dict.fromkeys([*pauses.final, None]), ready)
        elif last or not count:
            acceptor.choice(ended, dict.fromkeys([*(pauses.final if last else pauses.initial), None]), ready)
        else:
            acceptor.choice(ended, pauses.between, ready)
        acceptor.edges.append(Edge(ended, ready, UNTRANSCRIBED, -STRETCH * spread))
        if passing is not None:
            acceptor.choice(passing, [None if last else GAP], ended)
        if last:
            break
        if omit:
            passing = acceptor.node() if passing is None else passing
            acceptor.edges.append(Edge(ended, passing, GAP, -firmness * OMISSION * spread))
            acceptor.link(passing, passing := acceptor.node(), -OMITTED_WORD * spread, UNSAID)
        token = tokens[count]
        if token.aside and (not count or tokens[count - 1].aside != token.aside):
            before_aside = ended
            cost = ASIDE if token.aside.spoken and token.aside.place[1] >= 0 else UNEXPECTED_ASIDE
            acceptor.link(ready, ready := acceptor.node(), -cost * spread)
        _add_token(acceptor, ready, ended := acceptor.node(), token, pronouncer, pauses, spread)
        if token.aside:
            acceptor.link(before_aside, before_aside := acceptor.node(), 0.0, UNSAID)
            if count + 1 == len(tokens) or tokens[count + 1].aside != token.aside:
                acceptor.link(before_aside, ended)
    return acceptor


def _add_token(
    acceptor: Acceptor, source: int, target: int, token: Token, pronouncer: Pronouncer, pauses: Pauses, spread: float
) -> None:
    """Any reading of the token, with room for a pause between its words. A token with none is unknown speech."""
    edges = len(acceptor.edges)
    for words, prior in token.readings or [Reading(token.word)]:
        weight = PRIOR * spread * math.log(prior)
        if words == token.word and words in pronouncer.lexicon:
            for variant, variant_prior in pronouncer.as_written(token):
                acceptor.variants(
                    source, target, [variant], token.word, weight + PRIOR * spread * math.log(variant_prior)
                )
        elif words != token.word or token.aside:
            # A name in a label is not worth the seconds that letter-to-sound takes to start.
            said = pronouncer.reading(words, guess=not token.aside or token.aside != token.speaker)
            node = source
            for variants in said[:-1]:
                acceptor.variants(node, node := acceptor.node(), variants, prior=weight)
                node = acceptor.choice(node, pauses.between)
                weight = 0.0
            if said:
                acceptor.variants(node, target, said[-1], token.word, weight)
    if len(acceptor.edges) == edges:
        cost = 0.0 if token.expected else OMISSION  # unknown speech fits any sound, so it cannot confirm an aside
        acceptor.edges.append(Edge(source, target, UNKNOWN, -cost * spread, token.word))
