"""The network of a transcript that may lack some of what was said, and hold some of what was not."""

from collections.abc import Sequence

from asrfeat.alignment.filler import GAP, UNKNOWN, UNTRANSCRIBED
from asrfeat.hmm.network import Edge, Network, Pauses
from asrfeat.language.lexicon import Lexicon

UNSAID = ""  # stands on a path for each word that it passes over
# Costs, as multiples of the spread of a frame's scores:
STRETCH = 2.5  # of sound that the text lacks
OMISSION, OMITTED_WORD = 10.0, 0.025  # of a run of words that were not said, and of each word in it


def loose_transcript(words: Sequence[str], lexicon: Lexicon, pauses: Pauses, scale: float, omit: bool) -> Network:
    """The words in order, with room for other sound in every gap. With `omit`, any run of them may be passed over.

    A word that the lexicon lacks is unknown speech. An omission has a filler at both ends, so it is no phone's context.
    """
    network, ended, passing = Network(pauses.assimilate), Network.START, None
    for count in range(len(words) + 1):
        last = count == len(words)
        ready = Network.FINAL if last else network.node()
        if last and count and pauses.after_last:
            network.choice(network.choice(ended, pauses.between), dict.fromkeys([*pauses.final, None]), ready)
        elif last or not count:
            network.choice(ended, dict.fromkeys([*(pauses.final if last else pauses.initial), None]), ready)
        else:
            network.choice(ended, pauses.between, ready)
        network.edges.append(Edge(ended, ready, UNTRANSCRIBED, -STRETCH * scale))
        if passing is not None:
            network.choice(passing, [None if last else GAP], ended)
        if last:
            break
        if omit:
            passing = network.node() if passing is None else passing
            network.edges.append(Edge(ended, passing, GAP, -OMISSION * scale))
            network.link(passing, passing := network.node(), -OMITTED_WORD * scale, UNSAID)
        if (word := words[count]) in lexicon:
            network.word(ready, ended := network.node(), word, lexicon)
        else:
            network.edges.append(Edge(ready, ended := network.node(), UNKNOWN, 0.0, word))
    return network
