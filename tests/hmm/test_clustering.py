"""Clustering by entropy, and the generalised triphones and phone classes that it gives."""

from itertools import combinations

import numpy as np
import pytest
import torch
from scipy.stats import entropy

from asrfeat.emissions.discrete import Discrete
from asrfeat.emissions.tables import Smoothing
from asrfeat.hmm.clustering import cluster, entropy_difference
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.phone_classes import classes_by_clustering, classes_by_rule
from asrfeat.hmm.topology import left_to_right
from asrfeat.hmm.triphones import Triphones, with_pooled_transitions, with_triphones
from asrfeat.kernels.codebooks import Codebook


def phones(*names):
    codebook = Codebook(torch.arange(3.0).view(1, 3, 1), torch.ones(1, 1))
    return AcousticModel.of(dict.fromkeys(names, left_to_right(1)), lambda n: Discrete.flat(n, codebook, Smoothing()))


def test_the_distance_is_the_gain_in_entropy_weighted_by_counts():
    a, b = np.array([[3.0, 1, 0], [0, 2, 2]]), np.array([[0.0, 5, 1], [1, 1, 1]])
    weighted = [(x.sum(1) * entropy(x, axis=1)).sum() for x in (a + b, a, b)]
    assert entropy_difference(a, b) == pytest.approx(weighted[0] - weighted[1] - weighted[2])
    assert entropy_difference(a, 2 * a) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(("seed", "filled", "wanted"), [(0, 1.0, 5), (1, 0.2, 9), (2, 0.3, 1), (3, 0.3, 30)])
def test_clusters_are_those_of_trying_every_pair_at_every_step(seed, filled, wanted):
    random = np.random.default_rng(seed)
    counts, families = random.gamma(1, 5, (20, 3, 12)) * (random.random((20, 3, 12)) < filled), np.arange(20) % 3
    groups = [[item] for item in range(20)]
    while len(groups) > max(wanted, 3):
        pairs = [(a, b) for a, b in combinations(groups, 2) if families[a[0]] == families[b[0]]]
        a, b = min(pairs, key=lambda pair: entropy_difference(*(counts[items].sum(0) for items in pair)))
        groups = [group for group in groups if group not in (a, b)] + [sorted(a + b)]
    labels = cluster(counts, wanted, families.tolist())
    assert sorted(np.flatnonzero(labels == label).tolist() for label in set(labels)) == sorted(groups)


def test_triphones_merge_within_a_phone_and_unseen_ones_use_the_phone(caplog):
    every = Triphones.occurring([["<", "a", "b", "a", "&", "a", ">"]], ["<", "&", ">"])
    assert list(every.names.values()) == ["a-b+a", "b-a+sil", "sil-a+b", "sil-a+sil"]
    model = with_triphones(phones("a", "b", "<", "&", ">"), every)
    assert model.emission.parents.tolist() == [0, 1, 2, 3, 4, 1, 0, 0, 0]
    counts = torch.tensor([[0.0, 0, 0]] * 5 + [[0, 1, 9], [9, 1, 0], [0, 1, 9], [8, 2, 0]])[:, None]

    context = every.clustered(model, counts, 3)
    b, alike, other, last = (context.model(*triphone, None) for triphone in every.names)
    assert alike == last and len({alike, other, b}) == 3
    assert [context.model("b", unit, "b", None) for unit in ("a", "b", "&")] == ["a", "b", "&"]
    assert not caplog.text
    assert len(set(every.clustered(model, counts, 350).names.values())) == 4 and "only 4 triphones" in caplog.text
    assert len(set(every.clustered(model, counts, 1).names.values())) == 2 and "each of the 2 phones" in caplog.text


def test_classes_by_clustering_and_by_rule(caplog):
    model, counts = phones("aa1", "m", "e", "?"), torch.tensor([[9.0, 1, 0], [0, 1, 9], [8, 2, 0], [0, 2, 7]])[:, None]
    assert classes_by_clustering(model, counts, 2) == [["aa1", "e"], ["m", "?"]]
    assert classes_by_rule(model, counts, [["AA", "e"], ["s"], ["m"]]) == [["aa1", "e"], ["m", "?"]]
    assert "no rule gives a class to ?" in caplog.text


def test_a_phones_transitions_are_those_of_all_its_triphones_and_smooth_theirs():
    model = with_triphones(phones("a"), Triphones.occurring([["a", "a"]], []))
    counts = torch.zeros_like(model.transitions)
    for name, (stays, leaves) in {"sil-a+a": (0, 4), "a-a+sil": (12, 4)}.items():
        counts[model.hmms[name].span].view(3, 3)[1, 1:] = torch.tensor([stays, leaves])
    pooled = with_pooled_transitions(model, counts, frames=4)
    assert [float(pooled.matrix(name)[1, 1]) for name in ("a", "sil-a+a", "a-a+sil")] == pytest.approx([0.6, 0.3, 0.72])
