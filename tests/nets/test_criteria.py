"""The criteria that need no alignment, and their graphs."""

import pickle
import random

import numpy as np
import pytest
import torch
from torch.nn.functional import ctc_loss

import asrfeat
from asrfeat.frontend.frames import Frames
from asrfeat.hmm.ctc import ctc_model, unambiguous_pauses
from asrfeat.hmm.flat_start import Transcripts
from asrfeat.hmm.low_rate import Chunks, placeholder
from asrfeat.kernels import LatticeFreeMmi, forward_backward, viterbi
from asrfeat.language.lexicon import Lexicon
from asrfeat.nets.auxiliary import WithFeatures, features_of_pdfs
from asrfeat.nets.criteria import Ctc, Supervised

CPU = torch.device("cpu")
LEXICON = Lexicon.of({"ab": ["a b"], "bb": ["b b"], "a": ["a"], "either": ["a", "b a"]})
LABELS = {"a": 1, "b": 2, "sp": 3}
MODEL = ctc_model(LABELS, 0, placeholder(4, CPU), CPU)


def ctc_targets(texts, lengths, delimited=False):
    rows = np.arange(len(texts))
    supervision = Transcripts(MODEL, LEXICON, unambiguous_pauses(delimited), texts, rows)
    speech = Supervised(Frames.of([torch.zeros(1)]), supervision)
    return Ctc().targets(speech, Chunks(0 * rows, rows, np.array(lengths), np.ones(len(rows))), max(lengths))


def torchs_loss(scores, labels, length):
    return ctc_loss(scores.log_softmax(1), torch.tensor(labels), [length], [len(labels)], reduction="sum")


@pytest.mark.parametrize("delimited", [False, True])
def test_ctc_and_its_gradient_are_torchs(delimited):
    torch.manual_seed(0)
    texts, lengths = [["ab", "bb", "a", "ab"], ["a"], ["bb"]], [14, 3, 2]  # the last has no room for its blank
    scores = torch.randn(3, 14, 4, dtype=torch.float64, requires_grad=True)
    found = Ctc()([scores], ctc_targets(texts, lengths, delimited))
    spelt = [(" sp " if delimited else " ").join(map(" ".join, words)).split() for words in texts]
    expected = sum(torchs_loss(scores[n], [LABELS[unit] for unit in spelt[n]], lengths[n]) for n in (0, 1)) / 17
    torch.testing.assert_close(found, expected)
    torch.testing.assert_close(*(torch.autograd.grad(loss, scores) for loss in (found, expected)))


def test_ctc_sums_over_pronunciations():
    scores = torch.randn(6, 4, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    expected = -torch.logaddexp(-torchs_loss(scores, [1, 1], 6), -torchs_loss(scores, [1, 2, 1], 6)) / 6
    torch.testing.assert_close(Ctc()([scores[None]], ctc_targets([["a", "either"]], [6])), expected)


def test_the_auxiliary_targets_are_the_features_of_the_phones_and_not_of_the_blank():
    table = features_of_pdfs(MODEL, {"a": [True, False], "b": [False, True], "sil": [False, False]})
    assert table.tolist() == [[0, 0, 0], [1, 0, 1], [0, 1, 1], [0, 0, 0]]
    scores = 30 * torch.eye(4)[[0, 1, 0, 2]][None]
    logits = torch.zeros(1, 4, 2, requires_grad=True)
    WithFeatures(Ctc(), table, 8.0)([scores, logits], ctc_targets([["ab"]], [4])).backward()
    torch.testing.assert_close(logits.grad[0], torch.tensor([[0.0, 0], [-1, 1], [0, 0], [1, -1]]))


@pytest.mark.parametrize("order", [2, 3, 4])
def test_the_denominator_has_every_pdf_that_a_numerator_can_take(order):
    """A network could otherwise raise such a pdf's score without bound."""
    draw = random.Random(order)
    lexicon = {f"w{letter}": [" ".join(draw.choices("pqrstu", k=2)) for _ in range(2)] for letter in "abcdefgh"}
    lexicon["rare"] = ["p", "x", "y", "z"]
    texts = [" ".join(draw.choices(list(lexicon)[:-1], k=4)) for _ in range(30)] + ["rare"]
    graphs = asrfeat.MmiGraphs(texts, lexicon, min_count=3, order=order)
    assert graphs.pdfs > 2 * 10 + 20
    numerators = pickle.loads(pickle.dumps(graphs)).numerators([*texts, "rare rare wa"])
    assert set(numerators.structure.pdf) <= set(graphs.denominator.structure.pdf)
    loss = LatticeFreeMmi(graphs.denominator)
    assert loss(torch.randn(32, 12, graphs.pdfs), numerators).isfinite() and loss.no_path == 0


@pytest.mark.parametrize("order", [2, 3, 4])
def test_a_path_has_one_weight_in_the_numerator_and_the_denominator(order):
    texts = ["ab ba", "ba ab a", "a a", "ab ba ab"] * 40
    graphs = asrfeat.MmiGraphs(texts, order=order)
    torch.manual_seed(order)
    for text in texts[:4]:
        numerator = graphs.numerators([text])
        path = viterbi(numerator, 0.5 * torch.randn(1, 12, graphs.pdfs)).states[0]
        only_that_path = torch.eye(graphs.pdfs)[numerator.structure.pdf[path]].log()[None]
        above, below = (forward_backward(graph, only_that_path) for graph in (numerator, graphs.denominator))
        assert above.log_likelihood.isfinite() and above.log_likelihood == pytest.approx(below.log_likelihood)


def test_a_numerator_needs_a_frame_for_each_phone_and_takes_the_text_as_it_is_written(tmp_path):
    (tmp_path / "lexicon.txt").write_text("NO n o\nONE w a n\nZOO z u\n")
    graphs = asrfeat.MmiGraphs(["no one"], tmp_path / "lexicon.txt")
    scores = torch.zeros(2, 5, graphs.pdfs)
    totals = forward_backward(graphs.numerators(["No, one."] * 2), scores, torch.tensor([4, 5])).log_likelihood
    assert totals.isfinite().tolist() == [False, True]
    for texts, cause in ((["no two"], "lacks 1 word"), (["zoo"], "lack the phone"), ("no", "list of strings")):
        with pytest.raises(asrfeat.InputError, match=cause):
            graphs.numerators(texts)
