import pytest
import torch

from asrfeat.emissions.gmm import Gmm
from asrfeat.emissions.shared import Shared
from asrfeat.errors import InputError
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.sharing import shared_model
from asrfeat.hmm.topology import with_silences
from asrfeat.kernels.values import Posteriors

FEATURES = torch.randn(37, 2, generator=torch.Generator().manual_seed(0))


def gmm(pdfs):
    """Two Gaussians in each."""
    means = torch.randn(2 * pdfs, 2, generator=torch.Generator().manual_seed(1))
    return Gmm(torch.full((pdfs,), 2), torch.tensor([0.3, 0.7] * pdfs), means, torch.ones_like(means), torch.zeros(2))


def copied(base):
    """0.25 of pdf 0 and 0.75 of pdf 1, as one mixture of four."""
    return base.replace(sizes=torch.tensor([4]), weights=base.weights * torch.tensor([0.25, 0.25, 0.75, 0.75]))


@pytest.mark.parametrize("scale", [1, 30])  # far from every Gaussian, the densities underflow
def test_equation_1(backend, scale):
    base, features = gmm(2), scale * FEATURES
    shared = Shared.of(base, [{0: 0.25, 1: 0.75}, {1: 1.0}])
    torch.testing.assert_close(shared(features)[:, :1], copied(base)(features), rtol=1e-5, atol=1e-4)
    assert torch.equal(shared(features)[:, 1], base(features)[:, 1])
    assert torch.equal(shared.select([1, 0, 1])(features), shared(features)[:, [1, 0, 1]])


def test_training_reaches_the_shared_gaussians(backend):
    base, frames = gmm(2), torch.arange(len(FEATURES))
    shared, posteriors = Shared.of(base, [{0: 0.25, 1: 0.75}]), Posteriors(frames, 0 * frames, frames.double() / 10)
    statistics = shared.accumulate(FEATURES, posteriors)
    torch.testing.assert_close(statistics, copied(base).accumulate(FEATURES, posteriors), rtol=1e-3, atol=1e-4)
    assert torch.equal(shared.updated(statistics).base.means, base.updated(statistics).means)


def test_phones_share_state_by_state_and_by_reference():
    model = AcousticModel.of(with_silences(["ae", "eh"]), gmm)
    shared = shared_model(model, {"ae": {"ae": 0.8, "eh": 0.2}, "eh": {"eh": 0.9, "ae": 0.1}})
    before, after = model.emission(FEATURES).exp(), shared.emission(FEATURES).exp()
    ae, eh, silence = before.split(3, dim=1)
    torch.testing.assert_close(after, torch.cat([0.8 * ae + 0.2 * eh, 0.9 * eh + 0.1 * ae, silence], dim=1))
    assert shared.emission.base is model.emission
    assert shared.parameter_count == model.parameter_count + 12


@pytest.mark.parametrize(
    ("phones", "message"),
    [({"ih": 1.0}, "unknown model 'ih'"), ({"sp": 1.0}, "number of states"), ({"ae": 0.0}, "positive weight")],
)
def test_bad_sharings_are_refused(phones, message):
    with pytest.raises(InputError, match=message):
        shared_model(AcousticModel.of(with_silences(["ae"]), gmm), {"ae": phones})


def test_a_source_must_exist():
    with pytest.raises(InputError, match="not among the 2 pdfs"):
        Shared.of(gmm(2), [{2: 1.0}])
