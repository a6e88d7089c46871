"""Small random lexicons, contexts and n-grams, and the network that lists every history of an n-gram."""

import itertools
import math
import random

import numpy as np
import torch

from asrfeat.emissions.gmm import Gmm
from asrfeat.frontend.frames import Frames
from asrfeat.hmm.acceptor import Acceptor, Pauses
from asrfeat.hmm.context import Context, Independent
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.topology import left_to_right, with_silences
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.ngram import END, START, Ngram, Section

PAUSES = [
    Pauses(),
    Pauses([None], [None], [None]),
    Pauses(["sil"], ["sp"], ["sil"], after_last=True),
    Pauses(["sil"], ["sp", None], ["sil"], assimilate=True),
    Pauses(["sp"], [None, "sil"], ["sp", None], after_last=True, assimilate=True),
]


class Scrambled(Context):
    """Each case, pauses included, takes one of three models at random."""

    def __init__(self, seed, both_genders, place=None):
        self.seed, self.both_genders, self.place = seed, both_genders, place

    def at(self, place):
        return Scrambled(self.seed, self.both_genders, place) if self.seed % 2 == 0 and place else self

    def model(self, left, unit, right, gender):
        return unit + random.Random(repr((self.seed, left, unit, right, gender)) + "+" * (self.place or 0)).choice(
            ["", "1", "2"]
        )

    @property
    def genders(self):
        return ("f", "m") if self.both_genders else (None,)


def random_table(words, order, rng):
    """Scores and back-off weights that obey no law. Histories and suffixes of a listed n-gram may be missing."""
    table = {(word,): (-3 * rng.random(), 0.0) for word in (START, END, *words)}
    for length in range(2, order + 1):
        for _ in range(2 * len(words)):
            table[rng.choice([START, *words]), *rng.choices(words, k=length - 2), rng.choice([END, *words])] = 0, 0
    return {
        gram: (-4 * rng.random(), rng.choice([0.0, rng.uniform(-2, 0.5)]) if len(gram) < order else 0.0)
        for gram in table
    }


def table_score(table, history, word):
    if (*history, word) in table:
        return table[*history, word][0]
    return table.get(history, (0.0, 0.0))[1] + table_score(table, history[1:], word)


def as_ngram(table):
    words = [gram[0] for gram in table if len(gram) == 1]
    by_length = ([gram for gram in table if len(gram) == length] for length in range(1, max(map(len, table)) + 1))
    sections = [
        Section(np.array([[words.index(w) for w in gram] for gram in own]), *np.array([table[gram] for gram in own]).T)
        for own in by_length
    ]
    return Ngram.of(words, sections)


def every_history(table, lexicon, pauses):
    acceptor, keep = Acceptor(pauses.assimilate), max(map(len, table)) - 1
    end, opening = acceptor.node(), (START,)[:keep]
    acceptor.choice(end, pauses.final, Acceptor.FINAL)
    opened = acceptor.choice(Acceptor.START, pauses.initial)
    nodes, waiting = {}, [(opening, opened, opened)]
    while waiting:
        history, ended, paused = waiting.pop()
        acceptor.link(paused if pauses.after_last else ended, end, table_score(table, history, END))
        for word in lexicon:
            if (after := (*history, word)[-keep:] if keep else ()) not in nodes:
                nodes[after] = acceptor.node()
                waiting.append((after, nodes[after], acceptor.choice(nodes[after], pauses.between)))
            acceptor.link(paused, entry := acceptor.node(), table_score(table, history, word))
            acceptor.word(entry, nodes[after], word, lexicon)
    return acceptor


def random_task(seed, order=None):
    rng, generator = random.Random(seed), torch.Generator().manual_seed(seed)
    order = order or 1 + seed % 4

    def variants():
        return [(rng.choices("abc", k=rng.randint(1, 4)), rng.uniform(0.3, 1)) for _ in range(rng.randint(1, 2))]

    lexicon = Lexicon({f"W{n}": variants() for n in range(rng.randint(1, 9 - order))})
    shapes = with_silences("abc", 3) | {"c": left_to_right(rng.choice([1, 3, 4]), skips=rng.randint(0, 1))}

    def gmm(pdfs):
        ones = torch.ones(pdfs)
        return Gmm(ones.long(), ones, 2 * torch.randn(pdfs, 2, generator=generator), torch.ones(pdfs, 2), torch.ones(2))

    model = AcousticModel.of(shapes, gmm)
    if seed % 3:
        sources = {unit + mark: unit for unit, mark in itertools.product(shapes, ["", "1", "2"])}
        model = model.cloned(sources, Scrambled(seed, seed % 7 == 0))
        model = model.replace(emission=gmm(model.emission.pdfs))
    assert isinstance(model.context, Independent) == (seed % 3 == 0)
    frames = Frames.of([2 * torch.randn(length, 2, generator=generator) for length in (0, 1, 7, 24, 45)])
    return model, lexicon, PAUSES[seed % len(PAUSES)], random_table(list(lexicon), order, rng), frames


def sentence_score(table, words):
    keep, said = max(map(len, table)) - 1, (START, *words, END)
    return math.fsum(table_score(table, said[max(0, i - keep) : i], said[i]) for i in range(1, len(said)))
