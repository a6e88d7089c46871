"""Saved objects that hold tensors."""

from typing import Any

from torch import Tensor, nn

from asrfeat.parts.saved import Saved, is_users_class


class Part(Saved, nn.Module):
    """A saved torch module. Tensors assigned to it become buffers, so `.to(device)` moves them.

    Training does not change a part. Each step returns a new one, so nothing that was cached for a part can go stale.
    """

    def __setattr__(self, name: str, value: Any) -> None:
        if isinstance(value, Tensor) and not isinstance(value, nn.Parameter) and not hasattr(self, name):
            self.register_buffer(name, value)
        else:
            super().__setattr__(name, value)

    def other_state(self) -> dict[str, Any]:
        """The parameters and buffers of a user's class, such as those of an `nn.Linear` that it makes.

        The package's own classes make all that they hold from their arguments.
        """
        if not is_users_class(type(self)):
            return {}
        arguments = self.arguments()
        return {name: value for name, value in self.state_dict().items() if name.partition(".")[0] not in arguments}
