"""Under torchrun: train a network alone and then together, and fail unless the two agree.

A network with batch normalisation cannot agree with one process, but must be the same on both ranks.
"""

import torch
from torch.nn.functional import mse_loss

from asrfeat.nets.datasets import Dataset
from asrfeat.nets.mlp import Mlp
from asrfeat.nets.optimisers import OptimiserSettings
from asrfeat.nets.trainer import mean_loss, train_network
from asrfeat.runtime import ranks

torch.manual_seed(0)
inputs = torch.randn(100, 4)
data = Dataset.of(inputs[:64], inputs[:64, :2].sin()), Dataset.of(inputs[64:], inputs[64:, :2].sin())
settings = OptimiserSettings(epochs=3, batch_size=7)  # uneven shares, and a last batch of one
alone = train_network(Mlp.random(4, 5, 2, 0), mse_loss, *data, settings)
in_one_batch = OptimiserSettings(epochs=3, batch_size=64, accumulation=2)
from_all = train_network(Mlp.random(4, 5, 2, 0), mse_loss, *data, in_one_batch)
with ranks.joined(torch.device("cpu")):
    assert ranks.world() == 2
    together = train_network(Mlp.random(4, 5, 2, 0), mse_loss, *data, settings)
    assert ranks.shared_out(lambda rows: ["only"][rows], [5]) == ["only"]

    mine = slice(0, 50) if ranks.rank() else slice(50, 64)
    divided = Dataset.of(inputs[mine], inputs[mine, :2].sin())._replace(divided=True)
    from_shares = train_network(Mlp.random(4, 5, 2, 0), mse_loss, divided, data[1], in_one_batch)

    normalised = torch.nn.Sequential(torch.nn.Linear(4, 5), torch.nn.BatchNorm1d(5), torch.nn.Linear(5, 2))
    normalised.unused = torch.nn.Parameter(torch.zeros(3))
    fitted = train_network(normalised, mse_loss, *data, OptimiserSettings(epochs=3, batch_size=16))
    torch.testing.assert_close(*ranks.gather(fitted.network.state_dict()), rtol=0, atol=0)
torch.testing.assert_close(mean_loss(fitted.network, mse_loss, data[1]), min(fitted.dev_losses), rtol=1e-5, atol=0)
torch.testing.assert_close(together.network.state_dict(), alone.network.state_dict())
torch.testing.assert_close(together.dev_losses, alone.dev_losses, rtol=1e-5, atol=0)
torch.testing.assert_close(from_shares.network.state_dict(), from_all.network.state_dict())
