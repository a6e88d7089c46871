import math
from itertools import product

import numpy as np
import pytest
import torch

from asrfeat.emissions.gmm import Gmm
from asrfeat.hmm.context import ALONE
from asrfeat.hmm.low_rate import Chunks, Numerators, Phones, denominator, low_rate_shapes, phone_ngram
from asrfeat.hmm.model import AcousticModel
from asrfeat.kernels import forward_backward
from asrfeat.kernels.mmi_sums import _by_state

MODEL = AcousticModel.of(low_rate_shapes("abc"), lambda pdfs: Gmm.flat(pdfs, torch.zeros(1, 1)))
NAMES = list(MODEL.hmms)


def phones(*utterances, frames=9):
    unit = np.array([NAMES.index(name) for own in utterances for name in own])
    start, owner = frames * np.arange(len(unit)), np.repeat(np.arange(len(utterances)), list(map(len, utterances)))
    return Phones(NAMES, start, start + frames, owner, unit, np.full(len(unit), ALONE))


def probability(graph, said):
    """Of these phones, with one output each, less the topology's halves."""
    scores = torch.eye(MODEL.emission.pdfs)[[MODEL.hmms[name].pdfs[0] for name in said]].log()
    return math.exp(forward_backward(graph, scores[None]).log_likelihood) * 2 ** len(said)


def test_the_denominator_is_the_unsmoothed_ngram():
    said = phones("abc", "abc", "bba", "cbbc")
    bigram, trigram = denominator(MODEL, phone_ngram(said, 2, 0)), denominator(MODEL, phone_ngram(said, 3, 0))
    assert probability(bigram, "abc") == pytest.approx(2 / 4 * 2 / 3 * 3 / 6 * 3 / 4)
    assert probability(trigram, "abc") == pytest.approx(2 / 4) and probability(trigram, "bbc") == pytest.approx(1 / 8)
    assert probability(trigram, "aba") == 0 < probability(bigram, "aba")
    assert probability(denominator(MODEL, phone_ngram(said, 4, 0)), "bbc") == pytest.approx(1 / 8)
    assert probability(denominator(MODEL, phone_ngram(said, 4, 100)), "bbc") == 0


@pytest.mark.parametrize(
    ("tolerance", "first", "outputs", "pace"),
    [(0, 9, 9, 1), (0, 14, 4, 1), (4, 13, 5, 1), (5, 22, 4, 1), (2, 9, 9, 0.8), (2, 10, 7, 1.3)],
)
def test_a_numerator_has_just_the_paths_within_the_tolerance(tolerance, first, outputs, pace):
    said = phones("c", "abc", "a")
    numerators = Numerators(said, said.pdfs(MODEL), tolerance, 3)
    graph, windows = numerators.graphs(Chunks(*np.array([[first], [1], [outputs]]), np.array([pace])))
    by_state, _, limits = _by_state(graph, windows)
    time = torch.arange(outputs)[:, None]
    allowed = ((limits[0, :, 0] <= time) & (time < limits[0, :, 1])).double().log()

    centres = first + pace * (1 + 3 * np.arange(outputs))
    choices = [[n for n in (1, 2, 3) if 9 * n - tolerance <= centre < 9 * n + 9 + tolerance] for centre in centres]
    paths = sum(set(np.diff(path)) <= {0, 1} for path in product(*choices))
    assert math.exp(forward_backward(by_state, allowed[None]).log_likelihood) == pytest.approx(
        2 * paths
    )  # either pdf may open


def test_labels_mark_the_first_output_of_each_phone():
    said = phones("ab")
    (a, held), (b, kept) = (MODEL.hmms[name].pdfs for name in "ab")
    found = Numerators(said, said.pdfs(MODEL), 5, 3).labels(
        Chunks(np.array([0, 4, 0]), None, None, np.array([1, 1, 1.5])), 4
    )
    assert found.tolist() == [[a, held, held, b], [held, held, b, kept], [a, held, b, kept]]
