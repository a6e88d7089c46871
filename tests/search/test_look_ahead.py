"""What makes the n-gram search quick: acoustic look-ahead and Gaussians in integers, each against a plain form."""

import numpy as np
import pytest
import torch

from asrfeat.acoustic.scale import divided
from asrfeat.emissions.gmm import Gmm
from asrfeat.frontend.frames import Frames
from asrfeat.kernels.cpu.words.sounds import HOPELESS, Prospects, look_back
from asrfeat.kernels.cpu.words.tree import FINAL, NONE
from asrfeat.search.options import SearchOptions
from asrfeat.search.tree_decoder import TreeDecoder
from tests.decoding import decode
from tests.search.random_tasks import as_ngram, random_task


def pdf_graph(tree, hmms):
    """By walking the tree: the pdfs that may follow each pdf, and those that may end an utterance."""

    def opening(node):
        """The first pdfs after a node, with FINAL standing for the end."""
        found = set()
        for target in tree.target[tree.first_arc[tree.row[node]] : tree.first_arc[tree.row[node] + 1]]:
            if tree.model[target] != NONE:
                matrix, *pdfs = hmms.table[tree.model[target]]
                found |= {pdf for state, pdf in enumerate(pdfs) if hmms.logs[matrix, 0, state] > -np.inf}
            else:
                found |= {"end"} if target == FINAL else opening(target)
        return found

    following = {pdf: {pdf} for pdf in range(hmms.table[:, 1:].max() + 1)}
    for matrix, *pdfs in hmms.table:
        for state, later in zip(*np.nonzero(hmms.logs[matrix, 1:, :-1] > -np.inf), strict=True):
            following[pdfs[state]].add(pdfs[later])
    for node in np.flatnonzero(tree.model != NONE):
        matrix, *pdfs = hmms.table[tree.model[node]]
        for state in np.flatnonzero(hmms.logs[matrix, 1:, -1] > -np.inf):
            following[pdfs[state]] |= opening(node)
    return {pdf: after - {"end"} for pdf, after in following.items()}, {p for p in following if "end" in following[p]}


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("is_end", [False, True])
def test_the_look_ahead_is_the_best_path_through_the_graph_of_pdfs(seed, is_end):
    model, lexicon, pauses, table, frames = random_task(seed)
    branch = TreeDecoder(model, lexicon, as_ngram(table), pauses).branches[0]
    following, endings = pdf_graph(branch.tree.tree, branch.tree.hmms(model))
    scores = model.table(frames.select([3])).values.numpy()
    prospects = Prospects.empty(len(scores), branch.sounds)
    look_back(branch.sounds, scores, prospects, is_end)

    staying = np.array([HOPELESS if is_end and pdf not in endings else 0.0 for pdf in following])
    for frame in reversed(range(len(scores))):
        entering = scores[frame, : len(following)] + staying
        entering = (entering - entering.max()).clip(min=HOPELESS)
        assert prospects.staying[frame] == pytest.approx(staying, abs=1e-2)
        assert prospects.entering[frame, : len(following)] == pytest.approx(entering, abs=1e-2)
        staying = np.array([entering[list(after)].max() for after in following.values()])


@pytest.mark.parametrize("seed", [2, 5, 7])
def test_the_length_of_the_window_changes_nothing_in_an_exact_search(seed, monkeypatch):
    model, lexicon, pauses, table, frames = random_task(seed)
    decoder, search = TreeDecoder(model, lexicon, as_ngram(table), pauses), SearchOptions(2.0, 1.5)
    whole = decode(decoder, frames, search)
    monkeypatch.setattr("asrfeat.kernels.cpu.words.stream.WINDOW", 5)
    monkeypatch.setattr("asrfeat.kernels.cpu.words.stream.HORIZON", 2)
    assert [one.score for one in decode(decoder, frames, search)] == pytest.approx([w.score for w in whole], abs=2e-3)


def test_a_pruned_search_does_not_depend_on_the_utterances_before():
    """A bonus for each word gives arcs weights over 0, which the search knows only once it has resolved them."""
    for seed in range(12):
        model, lexicon, pauses, table, frames = random_task(seed)
        decoder, search = TreeDecoder(model, lexicon, as_ngram(table), pauses), SearchOptions(1.0, 9.0, beam=7.0)
        assert decode(decoder, frames.select([3, 4, 4, 4]), search)[1:] == 3 * decode(
            decoder, frames.select([4]), search
        )


def random_gmm(pdfs=40, dim=5):
    generator = torch.Generator().manual_seed(0)
    sizes = torch.randint(1, 7, (pdfs,), generator=generator)
    pdf = torch.repeat_interleave(sizes)
    means = 4 * torch.randn(pdfs, dim, generator=generator)[pdf] + torch.randn(len(pdf), dim, generator=generator)
    return Gmm(sizes, 1 / sizes[pdf], means, 0.5 + torch.rand(len(pdf), dim, generator=generator), torch.zeros(dim))


def rounded_scores(gmm, features, scale=1.0):
    table = np.full((len(features), gmm.pdfs), np.nan, np.float32)
    divided(gmm.scores(Frames.of([features])), scale).rounded(features.numpy(), table)
    return torch.from_numpy(table)


@pytest.mark.parametrize(("temperature", "scale"), [(1.0, 1.0), (1.0, 0.5), (3.0, 3.0)])
@pytest.mark.parametrize("dim", [1, 39])
def test_gaussians_in_integers_score_nearly_as_in_floats(temperature, scale, dim):
    """The features are far from 0 and from unit variance, and neither they nor the pdfs fill their last block."""
    gmm = random_gmm(dim=dim)
    gmm = gmm.replace(means=500 + 30 * gmm.means, variances=900 * gmm.variances, temperature=temperature)
    features = gmm.means[:37] + 30 * torch.randn(37, dim, generator=torch.Generator().manual_seed(1))
    exact, rounded = gmm(features) / scale, rounded_scores(gmm, features, scale)
    torch.testing.assert_close(rounded, exact, atol=0.25, rtol=0.01)
    assert 0 < (rounded - exact).gather(1, exact.argmax(1, keepdim=True)).abs().mean() < 0.1


def test_no_sum_of_integers_overflows_at_the_edges_of_their_range():
    gmm = random_gmm(dim=120)
    spread = (gmm.means.var(0, correction=0) + gmm.variances.mean(0)).sqrt()
    features = gmm.means.mean(0) - 7.99 * spread * (gmm.means - gmm.means.mean(0)).sign()
    exact, rounded = gmm(features), rounded_scores(gmm, features)
    torch.testing.assert_close(rounded, exact, atol=0, rtol=0.002)
    assert not torch.equal(rounded, exact)


def test_outlying_frames_and_narrow_gaussians_are_scored_in_floats():
    gmm = random_gmm()
    features = torch.cat([gmm.means[:3], 1000 * gmm.means[:2]])
    assert torch.equal(rounded_scores(gmm, features)[3:], gmm(features)[3:])
    narrow = gmm.replace(variances=gmm.variances.index_fill(0, torch.tensor(7), 1e-4))
    assert torch.equal(rounded_scores(narrow, features), narrow(features))
