import numpy as np
import pytest
import torch
from torch.nn.functional import cross_entropy

from asrfeat.errors import InputError
from asrfeat.nets.datasets import Dataset
from asrfeat.nets.mlp import Mlp
from asrfeat.nets.optimisers import OptimiserSettings
from asrfeat.nets.trainer import mean_loss, train_network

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


def test_buckets_hold_every_example_once_with_others_of_its_length():
    lengths = np.random.default_rng(0).uniform(1, 15, 400)
    data = Dataset(400, None, lengths)
    first, second = (data.batches(torch.arange(400), 60, seed) for seed in (1, 2))
    assert sorted(torch.cat(first).tolist()) == list(range(400))
    assert all(45 <= lengths[rows].sum() <= 75 for rows in first)
    assert sum(len(rows) * lengths[rows].max() for rows in first) < 1.15 * lengths.sum()
    assert {frozenset(rows.tolist()) for rows in first} != {frozenset(rows.tolist()) for rows in second}


def fitted_to_xor(**settings):
    settings = OptimiserSettings(**{"epochs": 3, "batch_size": 50, "schedule": "linear"} | settings)
    return train_network(Mlp.random(2, 8, 2), cross_entropy, xor(400, 0), xor(100, 1), settings)


def test_accumulation_takes_the_same_steps():
    torch.testing.assert_close(fitted_to_xor(accumulation=3).network.state_dict(), fitted_to_xor().network.state_dict())


def test_bfloat16_takes_nearly_the_same_steps():
    half, full = (fitted_to_xor(precision=precision).dev_losses[-1] for precision in ("bfloat16", "float32"))
    assert half != full and half == pytest.approx(full, rel=0.01)


@pytest.mark.parametrize("helps", [True, False])
def test_the_last_epochs_are_averaged_if_dev_prefers_that(helps):
    """Training raises the one weight steadily, and dev wants it either lower or higher."""
    seen = []

    def loss(outputs, targets):
        if not outputs.requires_grad:
            seen.append(float(outputs[0]))
        return (outputs * targets).mean()

    train, dev = (Dataset.of(torch.ones(4, 1), torch.full((4, 1), sign)) for sign in (-1.0, 1.0 if helps else -1.0))
    settings = OptimiserSettings(epochs=5, learning_rate=0.1, schedule="linear", averaged=3)
    weight = float(train_network(torch.nn.Linear(1, 1, bias=False), loss, train, dev, settings).network.weight)
    assert weight == pytest.approx(np.mean(seen[3:6]) if helps else seen[5])
