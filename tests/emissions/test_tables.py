"""Discrete and semicontinuous emissions, and their codebooks."""

import pytest
import torch

from asrfeat.emissions.codebook import train_codebook
from asrfeat.emissions.discrete import Discrete
from asrfeat.emissions.semicontinuous import Semicontinuous
from asrfeat.emissions.tables import Smoothing
from asrfeat.errors import InputError
from asrfeat.kernels.codebooks import Codebook
from asrfeat.kernels.values import Posteriors
from asrfeat.runs.storage import load, save

NONE = Smoothing(frames=0, floor=1e-5)
LINE = Codebook(torch.arange(4.0).view(1, 4, 1), torch.ones(1, 1))


def aligned(pdfs):
    pdfs = torch.as_tensor(pdfs)
    return Posteriors(torch.arange(len(pdfs)), pdfs, torch.ones(len(pdfs)).double())


def step(emission, features, pdfs):
    return emission.updated(emission.accumulate(torch.as_tensor(features).float().view(len(pdfs), -1), aligned(pdfs)))


def two_clouds():
    torch.manual_seed(0)
    pdfs = torch.arange(600) % 2
    features = torch.randn(600, 4) + 6 * pdfs[:, None]
    return step(Discrete.flat(2, train_codebook(features, 2, 6), NONE), features, pdfs), features, pdfs


def test_kmeans_finds_the_centres(backend):
    torch.manual_seed(0)
    features = 0.1 * torch.randn(400, 2) + torch.tensor([[0.0, 30.0], [5.0, 10.0]]).repeat(200, 1)
    centres = train_codebook(features, 2, 2).centres[..., 0].sort().values
    torch.testing.assert_close(centres, torch.tensor([[0.0, 5.0], [10.0, 30.0]]), atol=0.03, rtol=0)


def test_too_few_distinct_vectors_shrink_the_codebooks(backend, caplog):
    features = torch.stack([torch.arange(3000.0), torch.zeros(3000)], dim=1)
    features[:2, 1] = torch.tensor([1.0, 2.0])
    codebook = train_codebook(features, 2, 256)
    assert sorted(codebook.centres[1, :, 0].tolist()) == [0, 1, 2]
    assert "only 3 distinct vectors" in caplog.text
    shared = Semicontinuous.of(Discrete.flat(1, codebook, NONE), features, NONE)
    assert step(shared, features, [0] * 3000)(features).isfinite().all()


def test_tables_are_relative_frequencies_and_no_codeword_is_impossible(backend):
    emission = step(Discrete.flat(2, LINE, NONE), [0.1, -3, 0.4, 1.2], [0, 0, 0, 0])
    torch.testing.assert_close(
        emission.weights[:, 0], torch.tensor([[0.75, 0.25, 0, 0], [0.25] * 4]), atol=1e-4, rtol=0
    )
    assert emission(torch.tensor([[3.0]])).isfinite().all()


def test_smoothing_favours_codewords_that_occur_together():
    # Pdf 0 has only codeword 0, which shares pdf 1 with codeword 1: P(1 | 0) = 1/2 x 1/2.
    emission = step(Discrete.flat(3, LINE, Smoothing(frames=1, floor=1e-5)), [0, 0, 1, 2], [0, 1, 1, 2])
    torch.testing.assert_close(emission.weights[0, 0], torch.tensor([0.875, 0.125, 0, 0]), atol=1e-4, rtol=0)


def test_a_parent_learns_from_its_children_and_stands_in_for_those_with_no_data():
    family = Discrete.flat(4, LINE, NONE).replace(parents=torch.zeros(4))
    weights = step(family, [0, 1, 1, 2], [0, 1, 1, 2]).weights[:, 0]
    expected = torch.tensor([[0.25, 0.5, 0.25, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0.25, 0.5, 0.25, 0]])
    torch.testing.assert_close(weights, expected, atol=1e-4, rtol=0)
    leaning = step(family.replace(smoothing=Smoothing(1e-3, parent=1)), [0, 1, 1, 2], [0, 1, 1, 2]).weights[:, 0]
    assert leaning[2, 1] > leaning[2, 0] > leaning[2, 3]
    assert family.select([1, 1]).parents.tolist() == [0, 1]


@pytest.mark.parametrize("top", [None, 2])
def test_em_moves_the_gaussians_and_raises_the_likelihood(backend, top):
    discrete, features, pdfs = two_clouds()
    emission, totals = Semicontinuous.of(discrete, features, NONE, top=top), []
    for _ in range(4):
        totals.append(float(emission(features)[torch.arange(600), pdfs].sum()))
        emission = step(emission, features, pdfs)
    assert totals == sorted(totals) and totals[-1] > totals[0] + 1
    assert not torch.allclose(emission.means[0], discrete.centres)
    assert torch.equal(emission(features).argmax(1), pdfs)


def test_each_group_gets_gaussians_where_its_own_frames_are(backend):
    discrete, features, pdfs = two_clouds()
    shared = Semicontinuous.of(discrete, features, NONE)
    grouped = shared.regrouped(torch.tensor([0, 1]), features, aligned(pdfs))
    assert grouped.means[0].max() < 3 < grouped.means[1].min()
    assert grouped.parameter_count - shared.parameter_count == 2 * 6 * 2 * 2
    assert grouped.select([1, 1, 0]).groups.tolist() == [1, 1, 0]


def test_a_small_group_shrinks_them_all(caplog):
    discrete, features, _ = two_clouds()
    few = aligned([1] * 4 + [0] * 596)
    grouped = Semicontinuous.of(discrete, features, NONE).regrouped(torch.tensor([0, 1]), features, few)
    assert grouped.means.shape == (2, 2, 4, 2) and "gets 4 Gaussians" in caplog.text


def test_both_survive_saving(tmp_path):
    discrete, features, _ = two_clouds()
    for emission in (discrete, Semicontinuous.of(discrete, features, Smoothing(), top=3)):
        save(emission, tmp_path / "part")
        assert torch.equal(load(tmp_path / "part")(features), emission(features))


@pytest.mark.parametrize(
    "change",
    [
        {"weights": torch.zeros(2, 2, 6)},
        {"weights": torch.ones(2, 2, 7)},
        {"groups": torch.tensor([0, 1])},
        {"parents": torch.tensor([1, 0])},
        {"parents": torch.tensor([0, 2])},
        {"top": 0},
    ],
)
def test_parameters_that_a_kernel_would_misread_are_refused(change):
    discrete, features, _ = two_clouds()
    with pytest.raises(InputError):
        Semicontinuous.of(discrete, features, NONE).replace(**change)
