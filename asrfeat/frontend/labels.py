"""A class for each frame."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import torch
from jaxtyping import Int
from torch import Tensor


class Labels(NamedTuple):
    """The classes of the frames that have a label.

    Attributes:
        names: the name of each class.
        rows: [labelled], the row of each labelled frame. Frames with no label are left out.
        classes: [labelled], each one's class, as an index into `names`.
    """

    names: Sequence[str]
    rows: Int[Tensor, " labelled"]
    classes: Int[Tensor, " labelled"]

    def merged(self, group: Mapping[str, str], names: Sequence[str] | None = None) -> "Labels":
        """Replace each class by its `group`, if it has one. `names` orders the new classes, by default sorted."""
        groups = [group.get(name, name) for name in self.names]
        names = sorted(set(groups)) if names is None else names
        index = torch.tensor([names.index(name) for name in groups], device=self.classes.device)
        return Labels(names, self.rows, index[self.classes])
