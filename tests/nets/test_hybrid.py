import torch

from asrfeat.frontend.frames import Frames
from asrfeat.kernels.values import Posteriors
from asrfeat.nets.bodies import Tdnn
from asrfeat.nets.trainer import OptimiserSettings


def labelled(lengths):
    """A frame's pdf is the sign of the frame after it, which only a network with context can tell."""
    utterances = [torch.randn(length, 2) for length in lengths]
    pdf = torch.cat([torch.cat([rows[1:, 0], rows[-1:, 0]]) > 0 for rows in utterances]).long()
    return Frames.of(utterances), Posteriors(torch.arange(len(pdf)), pdf, torch.ones(len(pdf)))


def test_it_learns_from_context_repeatably_and_utterances_stay_apart():
    torch.manual_seed(0)
    train, (frames, truth) = labelled([70] * 40), labelled([1, 32, 33, 0, 100])
    task = Tdnn.random(2, 16, 2, [1, 2], 0.1, 0), train, labelled([50] * 4), OptimiserSettings(6, 8, 0.02), 1.0
    hybrid, again = train_hybrid(*task), train_hybrid(*task)
    table = hybrid.table(frames)
    assert (table.argmax(1) == truth.pdf).float().mean() > 0.93 and torch.equal(table, again.table(frames))
    torch.testing.assert_close(table, torch.cat([hybrid(rows) for rows in frames.split()]))
    torch.testing.assert_close((table.exp() * hybrid.priors).sum(1), torch.ones(len(table)))
