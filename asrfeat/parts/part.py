"""Saved objects that hold tensors."""

from typing import Any

from torch import Tensor, nn

from asrfeat.parts.saved import Saved


class Part(Saved, nn.Module):
    """A saved torch module. Tensors assigned to it become buffers, so `.to(device)` moves them.

    Parts are not changed by training: each step returns a new one, and so no cache can go stale.
    """

    def __setattr__(self, name: str, value: Any) -> None:
        if isinstance(value, Tensor) and not isinstance(value, nn.Parameter) and not hasattr(self, name):
            self.register_buffer(name, value)
        else:
            super().__setattr__(name, value)
