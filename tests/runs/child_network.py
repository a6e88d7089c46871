"""Under torchrun: train a network alone and then together, and fail unless the two agree."""

import torch
from torch.nn.functional import mse_loss

from asrfeat.nets.mlp import Mlp
from asrfeat.nets.trainer import Dataset, Descent, train_network
from asrfeat.runtime import ranks

torch.manual_seed(0)
inputs = torch.randn(100, 4)
data = Dataset.of(inputs[:64], inputs[:64, :2].sin()), Dataset.of(inputs[64:], inputs[64:, :2].sin())
descent = Descent(epochs=3, batch_size=7)  # uneven shares, and a last batch of one
alone = train_network(Mlp.random(4, 5, 2, 0), mse_loss, *data, descent)
with ranks.joined(torch.device("cpu")):
    assert ranks.world() == 2
    together = train_network(Mlp.random(4, 5, 2, 0), mse_loss, *data, descent)
    assert ranks.shared_out(lambda rows: ["only"][rows], [5]) == ["only"]
torch.testing.assert_close(together.network.state_dict(), alone.network.state_dict())
torch.testing.assert_close(together.dev_losses, alone.dev_losses, rtol=1e-5, atol=0)
