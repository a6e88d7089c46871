import pytest
import torch
from torch.nn.functional import cross_entropy

from asrfeat.errors import InputError
from asrfeat.nets.mlp import Mlp
from asrfeat.nets.trainer import Dataset, OptimiserSettings, mean_loss, train_network

QUICK = OptimiserSettings(epochs=12, batch_size=50, learning_rate=0.1)


def xor(count, seed, flipped=False):
    points = torch.randn(count, 2, generator=torch.Generator().manual_seed(seed))
    return Dataset.of(points, ((points.prod(1) > 0) != flipped).long())


def accuracy(outputs, targets):
    return (outputs.argmax(-1) == targets).float().mean()


def test_learns_what_no_linear_model_can_and_leaves_its_argument_alone():
    start = Mlp.random(2, 16, 2)
    fitted = train_network(start, cross_entropy, xor(1000, 0), xor(200, 1), QUICK)
    assert mean_loss(fitted.network, accuracy, xor(500, 2)) > 0.93
    assert torch.equal(start.hidden_weight, Mlp.random(2, 16, 2).hidden_weight)


def test_the_seed_settles_the_result():
    first, again, other = (
        train_network(Mlp.random(2, 4, 2), cross_entropy, xor(200, 0), xor(50, 1), QUICK, seed).dev_losses
        for seed in (1, 1, 2)
    )
    assert first == again != other


def test_stops_early_and_keeps_the_best_epoch_when_dev_gets_worse():
    dev = xor(200, 1, flipped=True)
    fitted = train_network(Mlp.random(2, 16, 2), cross_entropy, xor(1000, 0), dev, QUICK)
    assert len(fitted.dev_losses) < QUICK.epochs
    assert mean_loss(fitted.network, cross_entropy, dev) == pytest.approx(min(fitted.dev_losses))
    assert fitted.dev_losses[-1] > min(fitted.dev_losses)


def test_no_data_and_divergence_are_clear_errors():
    with pytest.raises(InputError, match="labelled training and dev frames"):
        train_network(Mlp.random(2, 4, 2), cross_entropy, xor(10, 0), xor(0, 1), QUICK)
    with pytest.raises(InputError, match="learning_rate"):
        train_network(Mlp.random(2, 4, 2), cross_entropy, xor(200, 0), xor(9, 1), OptimiserSettings(learning_rate=1e38))


def test_a_bank_equals_its_networks_run_one_by_one():
    bank, inputs = Mlp.random(5, 4, 3, bank=6), torch.randn(6, 7, 5, generator=torch.Generator().manual_seed(0))
    each = [Mlp(*(weights[band] for weights in bank.arguments().values()))(inputs[band]) for band in range(6)]
    torch.testing.assert_close(bank(inputs), torch.stack(each))


class Awkward(torch.nn.Module):
    def __init__(self, weight_norm):
        super().__init__()
        self.frozen = torch.nn.Sequential(torch.nn.Linear(2, 16), torch.nn.BatchNorm1d(16)).requires_grad_(False)
        self.normed = weight_norm(torch.nn.Linear(16, 2))
        self.unused = torch.nn.Linear(2, 2)

    def forward(self, points):
        return self.normed(self.frozen(points).relu())


@pytest.mark.filterwarnings("ignore:.*weight_norm:FutureWarning")
@pytest.mark.parametrize("optimiser", ["adam", "muon"])
@pytest.mark.parametrize("weight_norm", [torch.nn.utils.weight_norm, torch.nn.utils.parametrizations.weight_norm])
def test_frozen_layers_stay_as_they_are_beside_weight_norm_and_unused_layers(weight_norm, optimiser):
    torch.manual_seed(0)
    start = Awkward(weight_norm)
    settings = OptimiserSettings(epochs=8, batch_size=50, learning_rate=0.1, weight_decay=0.01, optimiser=optimiser)
    trained = train_network(start, cross_entropy, xor(1000, 0), xor(200, 1), settings).network
    assert mean_loss(trained, accuracy, xor(500, 2)) > 0.85
    torch.testing.assert_close(trained.frozen.state_dict(), start.frozen.state_dict(), rtol=0, atol=0)
