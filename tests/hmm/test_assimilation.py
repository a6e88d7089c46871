import math
from itertools import pairwise, product

import numpy as np
import pytest
import torch

from asrfeat.emissions.gmm import Gmm
from asrfeat.hmm.acceptor import Pauses, transcript, word_loop
from asrfeat.hmm.grammars import bigram_acceptor
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.topology import Shape
from asrfeat.hmm.triphones import Triphones, with_triphones
from asrfeat.kernels.values import Scores
from asrfeat.language.bigram import estimate_bigram
from asrfeat.language.lexicon import Lexicon
from asrfeat.search.options import SearchOptions
from tests.decoding import graph_decoder

LEXICON = Lexicon({"las": [(["l", "a", "s"], 1.0)], "sal": [(["s", "a", "l"], 0.5)], "s": [(["s"], 1.0)]})
PAUSES = Pauses(["<"], ["&", None], [">"], assimilate=True)
SILENCES = ("<", "&", ">")
ONE_FRAME = Shape(np.eye(3, k=1))
SENTENCES = [words for count in (1, 2, 3) for words in product(LEXICON, repeat=count)]


def said(words, paused):
    """The paper's transcription, straight from its rule."""
    units = ["<", *words[0]]
    for (before, word), pause in zip(pairwise(words), paused, strict=True):
        units += ["&", *word] if pause else word[1:] if before[-1] == word[0] and len(word) > 1 else word
    return (*units, ">")


def every_way(words):
    return list(product([False, True], repeat=len(words) - 1))


@pytest.fixture(params=["independent", "triphones"], scope="module")
def model(request):
    phones = AcousticModel.of(dict.fromkeys([*"las", *SILENCES], ONE_FRAME), lambda n: Gmm.flat(n, torch.eye(2)))
    sequences = [said(words, paused) for words in SENTENCES for paused in every_way(words)]
    return (
        phones if request.param == "independent" else with_triphones(phones, Triphones.occurring(sequences, SILENCES))
    )


def paths(decoder, longest=3):
    """{(words, models): log probability} of every path of up to so many words."""
    graphs, found = decoder.graphs, {}
    structure, waiting = graphs.structure, [(0, (), (), 0.0)]
    while waiting:
        state, words, models, weight = waiting.pop()
        if state == len(structure.pdf) - 1 and words:
            assert (words, models) not in found
            found[words, models] = weight
        for arc in np.flatnonzero(structure.source == state):
            target, word = structure.target[arc], graphs.word[arc]
            node, spoken = graphs.nodes[graphs.node[target]], words + ((graphs.words[word],) if word >= 0 else ())
            if len(spoken) <= longest:
                waiting.append((target, spoken, models + ((node[1],) if node else ()), weight + graphs.grammar[arc]))
    return found


def models_of(model, units):
    around = [model.context.neighbour(unit) for unit in (None, *units, None)]
    return tuple(model.context.model(around[i], unit, around[i + 2], None) for i, unit in enumerate(units))


def test_the_word_loop_holds_each_transcription_once_with_its_cross_word_models(model):
    expected = {
        (words, models_of(model, said(words, paused))): sum(math.log(LEXICON[w][0].probability / 3) for w in words)
        for words in SENTENCES
        for paused in every_way(words)
    }
    assert paths(graph_decoder(model, word_loop(LEXICON, PAUSES))) == pytest.approx(expected)


def test_assimilation_alone_joins_only_words_that_share_a_phone(model):
    expected = {
        (words, models_of(model, said(words, paused)))
        for words in SENTENCES
        for paused in every_way(words)
        if all(pause or (a[-1] == b[0] and len(b) > 1) for (a, b), pause in zip(pairwise(words), paused, strict=True))
    }
    assert paths(graph_decoder(model, word_loop(LEXICON, PAUSES.replace(assimilate="only")))).keys() == expected


def test_a_transcript_has_the_pauses_that_it_is_given(model):
    for words in SENTENCES:
        for paused in every_way(words):
            found = paths(graph_decoder(model, transcript(words, LEXICON, PAUSES, paused)))
            assert list(found) == [(words, models_of(model, said(words, paused)))]


@pytest.mark.parametrize("grammar", [False, True])
def test_the_search_hears_two_words_that_share_a_phone(backend, model, grammar):
    bigram = estimate_bigram([["las", "sal"], ["s", "las"]], LEXICON)
    pdfs = [model.hmms[name].pdfs[0] for name in models_of(model, "<lasal>")]
    scores = Scores(torch.eye(model.emission.pdfs)[pdfs].log(), np.array([7]))
    for pauses, words in ((PAUSES, ("las", "sal")), (PAUSES.replace(assimilate=False), ())):
        acceptor = bigram_acceptor(LEXICON, bigram, pauses) if grammar else word_loop(LEXICON, pauses)
        (best,) = graph_decoder(model, acceptor).state_paths(scores, SearchOptions())
        assert best.words == words
        assert [tuple(word) for word in best.word_segments(pauses.units)] == [(1, 4, "las"), (4, 6, "sal")][
            : len(words)
        ]
