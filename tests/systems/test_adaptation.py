import torch

from asrfeat.emissions.gmm import Gmm
from asrfeat.frontend.frames import Frames
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.topology import left_to_right
from asrfeat.kernels.values import Posteriors
from asrfeat.systems.adaptation import adapt


def test_each_speaker_is_mapped_back_and_one_with_no_speech_is_left_alone():
    torch.manual_seed(0)
    sizes = torch.tensor([2, 1, 3, 2, 1, 1])
    gmm = Gmm(
        sizes, (1 / sizes).repeat_interleave(sizes), 3 * torch.randn(10, 3), 0.1 + torch.rand(10, 3), torch.zeros(3)
    )
    model = AcousticModel.of({"a": left_to_right(5), "sil": left_to_right(1)}, lambda _: gmm)
    drawn = torch.multinomial(gmm.weights[:9], 8000, replacement=True)
    clean = gmm.means[drawn] + gmm.variances[drawn].sqrt() * torch.randn(8000, 3)
    warped = [part @ (torch.eye(3) + 0.15 * torch.randn(3, 3)) + 0.5 * torch.randn(3) for part in clean.split(4000)]
    frames = now = Frames.of([*warped, torch.randn(50, 3)], speakers=["z", "b", "quiet"])
    pdf = torch.cat([torch.repeat_interleave(sizes)[drawn], torch.full([50], 5)])
    for _ in range(5):
        now = adapt(model, frames, now, Posteriors(torch.arange(8050), pdf, torch.ones(8050)), {"sil"}, 10.0)
    assert (frames.values[:8000] - clean).abs().mean() > 0.4 and (now.values[:8000] - clean).abs().mean() < 0.04
    torch.testing.assert_close(now.values[8000:], frames.values[8000:], atol=1e-4, rtol=1e-4)
