from unittest.mock import Mock

import numpy as np
import pytest
import torch

from asrfeat.emissions.gmm import Gmm
from asrfeat.frontend.frames import Frames
from asrfeat.hmm import boosted_mmi
from asrfeat.hmm.boosted_mmi import BoostedMmi, extended_baum_welch, pdf_bigram, trained_by_mmi
from asrfeat.hmm.em import updated_on
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.topology import left_to_right
from asrfeat.kernels import forward_backward
from asrfeat.kernels.shared_graph import SharedGraph
from asrfeat.kernels.values import Posteriors

PHONE_OF = torch.tensor([0, 0, 1, 1])


def statistics(*values):
    x = torch.tensor(values, dtype=torch.float64)
    return {"count": x.new_tensor([len(x)]), "first": x.sum().view(1, 1), "second": x.square().sum().view(1, 1)}


def test_the_update_is_that_of_the_example():
    gmm = Gmm.single(torch.zeros(1, 1), torch.ones(1)).replace(variance_floor=torch.zeros(1))
    updated = extended_baum_welch(gmm, statistics(*[1.0] * 10), statistics(*[-1.0] * 10))
    assert updated.means.item() == pytest.approx(1 / 6) and updated.variances.item() == pytest.approx(1 - 1 / 36)


def test_a_variance_stays_positive_however_far_the_unwanted_frames_lie():
    gmm = Gmm.single(torch.full((1, 1), 5.0), torch.ones(1)).replace(variance_floor=torch.full((1,), -np.inf))
    updated = extended_baum_welch(gmm, statistics(5.0), statistics(-300.0, 200.0))
    assert 0.4 < updated.variances.item() < 1 and 5 < updated.means.item() < 5.01


def test_the_denominator_has_the_alignments_steps_and_is_a_distribution():
    graph = pdf_bigram(torch.tensor([0, 0, 1, 2, 2, 0, 2, 2]), 3, 1.0)
    arcs = zip(graph.structure.source - 1, graph.structure.target - 1, graph.weight.exp().tolist(), strict=True)
    steps = {(source, target): weight for source, target, weight in arcs if source >= 0 and target < 3}
    expected = {(0, 0): 0.4, (0, 1): 0.3, (0, 2): 0.3, (1, 1): 1 / 3, (1, 2): 2 / 3, (2, 2): 2 / 3, (2, 0): 1 / 3}
    assert steps == pytest.approx(expected)


@pytest.fixture
def task():
    """Four states whose frames are far from Gaussian, so that the likeliest Gaussians do not tell them apart best."""
    generator = torch.Generator().manual_seed(0)
    pdf = (2 * torch.randint(2, (450, 1), generator=generator) + torch.tensor([0, 0, 1, 1, 1])).flatten()
    values = torch.tensor([[0.0, 0], [0, 1], [1, 0], [1, 1]])[pdf] + torch.randn(len(pdf), 2, generator=generator).exp()
    frames = Frames.of([values])
    alignment = Posteriors(torch.arange(len(pdf)), pdf, torch.ones(len(pdf)).double())
    model = AcousticModel.of(
        dict.fromkeys("ab", left_to_right(2)), lambda pdfs: updated_on(Gmm.flat(pdfs, values), frames, alignment)
    )
    return model, frames, alignment


def test_the_statistics_are_the_numerators_less_the_denominators(task, monkeypatch):
    model, frames, alignment = task
    for name, value in {"LEAST_POSTERIOR": 1e-9, "CHUNKS": 2, "BATCHES": 2}.items():
        monkeypatch.setattr(boosted_mmi, name, value)
    settings, graph = BoostedMmi(1, 0.3, 0.1), pdf_bigram(alignment.pdf, 4, 0.1)
    wanted, unwanted = boosted_mmi._statistics(model, SharedGraph(graph), frames, alignment, PHONE_OF, settings)

    is_right = PHONE_OF[alignment.pdf, None] == PHONE_OF
    scores = (0.1 * model.emission(frames.values) + 0.3 * ~is_right).double()
    denominator = torch.cat([forward_backward(graph, rows[None]).pdfs[0] for rows in scores.split(boosted_mmi.CHUNK)])
    numerator = denominator * is_right / (denominator * is_right).sum(1, keepdim=True)
    for found, sign in ((wanted, 1), (unwanted, -1)):
        weight = (sign * (numerator - denominator)).clamp(min=0)
        torch.testing.assert_close(found["count"], weight.sum(0), atol=1e-2, rtol=1e-4)
        torch.testing.assert_close(found["first"], weight.T @ frames.values.double(), atol=1e-2, rtol=1e-4)


def test_each_pass_leaves_less_posterior_on_the_wrong_phones(task, monkeypatch):
    model, frames, alignment = task
    monkeypatch.setattr(boosted_mmi.curves, "record", record := Mock())
    settings = BoostedMmi(4, 0.1, 1.0)
    trained = trained_by_mmi(model, frames, alignment, PHONE_OF, settings)
    errors = record.call_args.args[2]
    assert len(errors) == 4 and (np.diff(errors) < 0).all() and errors[-1] < 0.9 * errors[0]
    denominator = SharedGraph(pdf_bigram(alignment.pdf, 4, 1.0))
    _, unwanted = boosted_mmi._statistics(trained, denominator, frames, alignment, PHONE_OF, settings)
    assert unwanted["count"].sum() / len(alignment.pdf) < errors[-1]
