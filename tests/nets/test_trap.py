import numpy as np
import pytest
import torch

from asrfeat.errors import InputError
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.labels import Labels
from asrfeat.frontend.patterns import Trajectories
from asrfeat.nets.events import find_events, mean_patterns
from asrfeat.nets.optimisers import OptimiserSettings
from asrfeat.nets.tandem import train_tandem
from asrfeat.nets.trap import BandTargets, train_trap, train_utrap, untrained_trap

QUICK = OptimiserSettings(epochs=3, batch_size=100, learning_rate=0.05)


def speech(seed):
    """Phone "a" is a peak in the first band and a dip in the second, and "b" the reverse."""
    phone = torch.arange(600) // 5 % 2
    noise = 0.2 * torch.randn(600, 2, generator=torch.Generator().manual_seed(seed))
    bands = 10 + torch.stack([1 - phone, 3 * phone], dim=1) + noise
    return Frames.of([bands]), Labels(["a", "b"], torch.arange(600), phone)


@pytest.mark.parametrize("linkage", ["average", "complete", "ward"])
def test_events_are_shared_by_bands_and_a_dip_is_not_a_peak(linkage):
    frames, phones = speech(0)
    events = find_events(mean_patterns(Trajectories(frames, 11), phones), phones.classes.bincount(), 2, linkage)
    assert events.shapes[events.of, 5].sign().tolist() == [[1, -1], [-1, 1]]


def test_a_rare_phone_takes_no_cluster_but_gets_its_nearest_event():
    peak, slope = torch.tensor([0.0, 1, 3, 1, 0]), torch.arange(5.0)
    means = torch.stack([peak, 2 * peak + 0.1 * slope, slope, -peak + 0.5 * slope])[None]
    assert find_events(means, torch.tensor([99, 99, 99, 1]), 2, "average").of.tolist() == [[0, 0, 1, 1]]
    with pytest.raises(InputError, match="too few phones"):
        find_events(0 * means, torch.tensor([99, 99, 99, 1]), 2, "average")


@pytest.mark.parametrize("order", ["shuffled", "sequential", None])
def test_band_networks_learn_the_class_of_each_band(order):
    # TRAP can give one shape opposite classes in two bands. UTRAP needs classes that follow the shape.
    classes = torch.tensor([[0, 1], [1, 0] if order else [0, 1]])
    train, dev = (BandTargets(Trajectories(frames, 11), phones, classes) for frames, phones in map(speech, (0, 1)))
    start = untrained_trap(train, 8, 6, 2, universal=bool(order))
    trained = train_utrap(start, train, dev, QUICK, order) if order else train_trap(start, train, dev, QUICK)
    frames, phones = speech(2)
    posteriors = trained(frames).values.view(600, 2, 2).exp()
    torch.testing.assert_close(posteriors.sum(-1), torch.ones(600, 2))
    assert (classes[:, phones.classes] == posteriors.argmax(-1).T).float().mean() > 0.95


def test_tandem_outputs_come_before_the_softmax_whatever_the_scale_of_the_inputs():
    def odd(frames, phones):
        return frames.with_values(torch.cat([1000 * frames.values, torch.ones(600, 1)], dim=1)), phones

    frames, phones = odd(*speech(2))
    outputs = train_tandem(odd(*speech(0)), odd(*speech(1)), 5, QUICK)(frames).values
    np.testing.assert_array_equal(outputs.argmax(1), phones.classes)
    assert outputs.min() < 0 < 1 < outputs.max()
