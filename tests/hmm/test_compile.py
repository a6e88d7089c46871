"""A compiled graph must give what one gets by listing the sentences and stringing their models together."""

import itertools
import math

import numpy as np
import pytest
import torch

from asrfeat.corpus.records import Utterance
from asrfeat.emissions.gmm import Gmm
from asrfeat.errors import InputError
from asrfeat.frontend.frames import Frames
from asrfeat.hmm.acceptor import Pauses, sequence, transcript, word_loop
from asrfeat.hmm.compile import compile_graphs
from asrfeat.hmm.context import Context, Independent
from asrfeat.hmm.examples import transcript_fault
from asrfeat.hmm.grammars import bigram_acceptor
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.topology import left_to_right, with_silences
from asrfeat.kernels import forward_backward, viterbi
from asrfeat.language.bigram import estimate_bigram
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.ngram import END, START
from asrfeat.search.options import SearchOptions
from tests.decoding import graph_decoder

LEXICON = Lexicon({"A": [(["a"], 1.0)], "AB": [(["a", "b"], 0.75), (["b", "b"], 0.25)], "BA": [(["b", "a"], 1.0)]})
PAUSES = Pauses(["sil", None], ["sp", "sil"], [None])
FRAMES = 5


class Triphones(Context):
    genders = ("f", "m")

    def model(self, left, unit, right, gender):
        # b ignores its left neighbour, so that some contexts share a model
        return {"a": f"{left}-a+{right}/{gender}", "b": f"b+{right}"}.get(unit, unit)


def make_model(context):
    torch.manual_seed(0)
    shapes = with_silences("ab", 1) | {"b": left_to_right(2, skips=1)}
    model = AcousticModel.of(shapes, lambda pdfs: Gmm.flat(pdfs, torch.randn(50, 2)))
    around = ["a", "b", "sil"]
    cases = itertools.product(around, ["a", "b", "sil", "sp"], around, context.genders)
    model = model.cloned({context.model(*case): case[1] for case in cases}, context)
    return model.replace(emission=model.emission.replace(means=torch.randn_like(model.emission.means)))


def spellings(model, words, gender):
    """(log probability, models) of each way to say the words. A short pause is either skipped or surely taken."""
    skip = model.matrix("sp")[0, -1].item()
    slots = [[((), 1.0), (("sil",), 1.0)]]
    for index, word in enumerate(words):
        slots += [[((), skip), (("sp",), 1.0), (("sil",), 1.0)]] * (index > 0) + [LEXICON[word]]
    for choice in itertools.product(*slots):
        units = [unit for units, _ in choice for unit in units]
        seen = [model.context.neighbour(unit) for unit in (None, *units, None)]
        if 0 < len(units) <= FRAMES:
            names = [model.context.model(seen[i], unit, seen[i + 2], gender) for i, unit in enumerate(units)]
            yield sum(math.log(p) for _, p in choice), names


def string_scores(model, strings, scores, kernel):
    transitions = model.transitions.clone()
    transitions[model.hmms["sp"].first_transition + 2] = 0.0
    plain = model.replace(context=Independent(), transitions=transitions)
    graph = compile_graphs(plain, [sequence(names) for names in strings]).graph(plain)
    total, *_ = kernel(graph, scores.expand(len(strings), -1, -1))
    return total.numpy()


@pytest.mark.parametrize("context", [Independent(), Triphones()])
def test_a_transcript_sums_over_its_spellings(context):
    model, words, gender = make_model(context), ["AB", "A"], context.genders[-1]
    scores = model.emission(torch.randn(FRAMES, 2))[None]
    weights, strings = zip(*spellings(model, words, gender), strict=True)
    expected = np.logaddexp.reduce(weights + string_scores(model, strings, scores, forward_backward))
    graph = compile_graphs(model, [transcript(words, LEXICON, PAUSES)], [gender]).graph(model)
    assert forward_backward(graph, scores).log_likelihood.item() == pytest.approx(expected)


@pytest.mark.parametrize("context", [Independent(), Triphones()])
@pytest.mark.parametrize("grammar", ["loop", "bigram", "bigram tree"])
def test_decoding_finds_the_best_sentence_and_gender(context, grammar, monkeypatch):
    monkeypatch.setattr("asrfeat.hmm.grammars.TREE_FROM", 1 if grammar == "bigram tree" else 100)
    model, penalty = make_model(context), 1.5
    bigram = estimate_bigram([["A", "BA"], ["AB", "A", "A"], ["A", "BA"]], list(LEXICON))
    acceptor = word_loop(LEXICON, PAUSES) if grammar == "loop" else bigram_acceptor(LEXICON, bigram, PAUSES)

    def language(words):
        if grammar == "loop":
            return -len(words) * math.log(len(LEXICON))
        return sum(bigram.log_probability(*pair) for pair in itertools.pairwise([START, *words, END]))

    sentences = [words for n in range(FRAMES + 1) for words in itertools.product(LEXICON, repeat=n)]
    cases = [
        (weight + language(words) + penalty * len(words), names, words, gender)
        for words in sentences
        if sum(map(len, words)) <= FRAMES
        for gender in context.genders
        for weight, names in spellings(model, words, gender)
    ]
    decoder = graph_decoder(model, acceptor)
    for _ in range(4):
        features = 2 * torch.randn(FRAMES, 2)
        totals = string_scores(model, [case[1] for case in cases], model.emission(features)[None], viterbi)
        totals += [case[0] for case in cases]
        (found,) = decoder.state_paths(model.scores(Frames.of([features])), SearchOptions(1.0, penalty))
        assert found.score == pytest.approx(totals.max())
        assert (found.words, found.gender) in [cases[i][2:] for i in np.flatnonzero(totals > totals.max() - 1e-6)]


def test_clones_train_apart_and_kept_models_stay_tied():
    model = make_model(Triphones())
    assert model.hmms["sp"].pdfs == model.hmms["sil"].pdfs[1:2]
    others = [pdf for name, hmm in model.hmms.items() if name != "sp" for pdf in hmm.pdfs]
    assert sorted(others) == list(range(model.emission.pdfs))


def test_sizes_past_the_limits_are_refused(monkeypatch):
    monkeypatch.setattr("asrfeat.hmm.compile.MOST_EDGES", 3)
    with pytest.raises(InputError, match="4 edges, past the limit"):
        compile_graphs(make_model(Independent()), [sequence("aba")])
    assert "a.wav: the transcript has 50,001" in transcript_fault(Utterance("a", "a.wav", ("A",) * 50_001, ""), LEXICON)
