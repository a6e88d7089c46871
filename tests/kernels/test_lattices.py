import math

import numpy as np
import pytest
import torch

from asrfeat.errors import InputError
from asrfeat.kernels import Graph, use
from asrfeat.kernels.lattices import NO_LABEL, Marks, best_links
from asrfeat.kernels.paths import best_paths
from asrfeat.kernels.values import Scores


def random_search(seed, inner, lengths):
    """A graph in which most null states end one of four words, and scores for it."""
    rng = np.random.default_rng(seed)
    pdfs = np.array([-1, *rng.integers(-2, 3, inner).clip(-1), -1])
    pairs = [(a, b) for a in range(len(pdfs)) for b in range(len(pdfs))]
    arcs = [(a, b) for a, b in pairs if (max(pdfs[a], pdfs[b]) >= 0 or a < b) and rng.random() < 0.4]
    label = np.where(pdfs < 0, rng.integers(-1, 4, len(pdfs)), NO_LABEL)
    label[[0, -1]] = NO_LABEL
    graph = Graph.of(pdfs.tolist(), arcs, rng.normal(size=len(arcs)).tolist())
    scores = Scores(torch.as_tensor(rng.normal(size=(sum(lengths), 3))), np.array(lengths))
    return (
        graph,
        Marks(label, rng.normal(size=len(pdfs)), rng.normal(size=len(arcs))),
        scores,
        np.zeros(len(lengths), int),
    )


def rows(links):
    ends = [column[end] for end in (links.source, links.target) for column in (links.time, links.label)]
    table = np.stack([*ends, links.arriving, links.tally, links.slack], axis=1)
    return table[np.lexsort(table.round(6).T)]


@pytest.mark.parametrize("seed", range(30))
def test_the_back_ends_agree(seed):
    search = random_search(seed, 12, [0, 1, 9, 20])
    settings = 1 + seed % 4, (math.inf, 3.0, 0.5)[seed % 3], (2.0, math.inf)[seed % 5 == 0]
    with use("reference"):
        expected = best_links(*search, *settings)
    for found, links in zip(best_links(*search, *settings), expected, strict=True):
        np.testing.assert_allclose(rows(found), rows(links), atol=1e-9)
        assert found.retried == links.retried
        assert (found.source < found.target).all() and (np.diff(found.target) >= 0).all()


@pytest.mark.parametrize("seed", range(10))
def test_the_best_score_is_viterbis(backend, seed):
    graph, marks, scores, which = random_search(seed, 8, [0, 3, 12])
    scores.values[5, :2] = -math.inf
    for links, path in zip(best_links(graph, marks, scores, which), best_paths(graph, scores, which), strict=True):
        assert (links.best[-1] if len(links.best) else -math.inf) == pytest.approx(path.score)


@pytest.mark.parametrize("tokens", [1, 2, 3])
def test_a_state_keeps_as_many_words_as_it_has_tokens(backend, tokens):
    """Three words of one frame lead into a fourth."""
    arcs = [(0, 1), (0, 2), (0, 3), (1, 4), (2, 5), (3, 6), (4, 7), (5, 7), (6, 7), (7, 8), (8, 9)]
    graph = Graph.of([-1, 0, 1, 2, -1, -1, -1, 0, -1, -1], arcs)
    marks = Marks(np.array([-1, -1, -1, -1, 0, 1, 2, -1, 3, -1]), np.zeros(10), np.ones(len(arcs)))
    scores = Scores(torch.tensor([[-2.0, -1.0, -4.0], [0.0, 0.0, 0.0]]), np.array([2]))
    (links,) = best_links(graph, marks, scores, np.array([0]), tokens)
    last_word = links.label[links.target] == 3
    assert links.label[links.source[last_word]].tolist() == [1, 0, 2][:tokens]
    assert links.slack[last_word].tolist() == [0, 1, 3][:tokens]
    assert links.tally[last_word].tolist() == [2] * tokens


def test_a_history_that_overflows_gives_the_same_lattice(monkeypatch):
    search = random_search(1, 12, [3000])  # also more steps than one walk back can hold
    (whole,) = best_links(*search)
    monkeypatch.setattr("asrfeat.kernels.cpu.paths.SLOTS", 1)
    (pieced,) = best_links(*search)
    assert len(whole.source) > 1000
    np.testing.assert_array_equal(rows(pieced), rows(whole))


def test_bad_settings_are_refused():
    graph, marks, scores, which = random_search(0, 8, [3])
    for settings in ({"tokens": 0}, {"width": -1.0}, {"width": math.nan}):
        with pytest.raises(InputError, match="at least one token"):
            best_links(graph, marks, scores, which, **settings)
    with pytest.raises(InputError, match="only a null state"):
        best_links(graph, marks._replace(label=np.zeros_like(marks.label)), scores, which)
    with pytest.raises(InputError, match="a label for each state"):
        best_links(graph, marks._replace(label=marks.label[1:]), scores, which)
