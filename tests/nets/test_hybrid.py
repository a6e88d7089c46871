import math

import pytest
import torch

from asrfeat.frontend.frames import Frames
from asrfeat.kernels.values import Posteriors
from asrfeat.nets.bodies import Tdnn
from asrfeat.nets.criteria import AlignedPdfs, CrossEntropy, Supervised
from asrfeat.nets.examples import Chunking
from asrfeat.nets.optimisers import OptimiserSettings
from asrfeat.nets.supervised import train_scorer


def labelled(lengths):
    """A frame's pdf is the sign of the frame after it, which only a network with context can tell."""
    utterances = [torch.randn(length, 2) for length in lengths]
    pdf = torch.cat([torch.cat([rows[1:, 0], rows[-1:, 0]]) > 0 for rows in utterances]).long()
    return Frames.of(utterances), Posteriors(torch.arange(len(pdf)), pdf, torch.ones(len(pdf)))


def test_it_learns_from_context_repeatably_and_utterances_stay_apart():
    torch.manual_seed(0)
    train, dev, (frames, truth) = labelled([70] * 40), labelled([50] * 4), labelled([1, 32, 33, 0, 100])
    sets = [Supervised(frames, AlignedPdfs.of(frames, alignment)) for frames, alignment in (train, dev)]
    body = Tdnn(2, 16, 8, 1, 16, 0.1, [1, 2], stride=1)
    task = body, 2, *sets, CrossEntropy(), Chunking(32), OptimiserSettings(6, 8, 0.02), 0
    hybrid, again = train_scorer(*task), train_scorer(*task)
    scores = hybrid.table(frames)
    assert scores.frame_shift == 0.01 and scores.lengths.tolist() == [1, 32, 33, 0, 100]
    assert (scores.values.argmax(1) == truth.pdf).float().mean() > 0.93
    assert torch.equal(scores.values, again.table(frames).values)
    torch.testing.assert_close(scores.values, torch.cat([hybrid.table(Frames.of([x])).values for x in frames.split()]))


def test_posteriors_are_divided_by_the_priors():
    """With nothing to go by, a network learns the priors, and then no pdf is favoured much."""
    frames = Frames.of([torch.zeros(64, 2)] * 30)
    pdf = (torch.arange(64 * 30) % 8 == 0).long()
    speech = Supervised(frames, AlignedPdfs.of(frames, Posteriors(torch.arange(len(pdf)), pdf, torch.ones(len(pdf)))))
    body = Tdnn(2, 8, 4, 0, 8, 0.0, stride=1)
    hybrid = train_scorer(body, 2, speech, speech, CrossEntropy(), Chunking(32), OptimiserSettings(8, 8, 0.03), 0)
    common, rare = hybrid.table(frames.select([0])).values[0]
    assert float(common - rare) == pytest.approx(math.log(7) - math.log(7.4 / 1.4), abs=0.1)
