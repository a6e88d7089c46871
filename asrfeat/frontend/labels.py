"""A class for each frame."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import torch
from jaxtyping import Int
from torch import Tensor


class Labels(NamedTuple):
    """Frames that have no label are not among the rows."""

    names: Sequence[str]
    rows: Int[Tensor, " labelled"]
    classes: Int[Tensor, " labelled"]  # indices into the names

    def merged(self, group: Mapping[str, str], names: Sequence[str] | None = None) -> "Labels":
        """Each class becomes its group, or stays itself if it has none."""
        groups = [group.get(name, name) for name in self.names]
        names = sorted(set(groups)) if names is None else names
        index = torch.tensor([names.index(name) for name in groups], device=self.classes.device)
        return Labels(names, self.rows, index[self.classes])
