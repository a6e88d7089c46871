"""The acceptor of a transcript that may lack some of what was said, and hold some of what was not."""

from collections.abc import Sequence

from asrfeat.alignment.filler import GAP, UNKNOWN, UNTRANSCRIBED
from asrfeat.hmm.acceptor import Acceptor, Edge, Pauses
from asrfeat.language.lexicon import Lexicon

UNSAID = ""  # stands on a path for each word that it passes over
# Costs, as multiples of the spread of a frame's scores:
STRETCH = 2.5  # of sound that the text lacks
OMISSION, OMITTED_WORD = 10.0, 0.025  # of a run of words that were not said, and of each word in it


def loose_transcript(words: Sequence[str], lexicon: Lexicon, pauses: Pauses, spread: float, omit: bool) -> Acceptor:
    """The words in order, with room for other sound in every gap. With `omit`, any run of them may be passed over.

    A word that the lexicon lacks is unknown speech. An omission has a filler at both ends, so it is no phone's context.
    """
    acceptor = Acceptor(pauses.assimilate)
    ended = Acceptor.START
    passing = None
    for count in range(len(words) + 1):
        last = count == len(words)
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
            acceptor.edges.append(Edge(ended, passing, GAP, -OMISSION * spread))
            acceptor.link(passing, passing := acceptor.node(), -OMITTED_WORD * spread, UNSAID)
        if (word := words[count]) in lexicon:
            acceptor.word(ready, ended := acceptor.node(), word, lexicon)
        else:
            acceptor.edges.append(Edge(ready, ended := acceptor.node(), UNKNOWN, 0.0, word))
    return acceptor
