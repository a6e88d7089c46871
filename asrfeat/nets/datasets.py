"""Examples for a network, and their division into steps and among the ranks."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from asrfeat.runtime import ranks

Rows = Int[Tensor, " examples"]
JITTER = 0.1  # of the log of an example's length, so that a bucket has other members in each epoch


class Share(NamedTuple):
    """One rank's part of a step.

    Attributes:
        rows: its examples. There is always one, since every rank must join in the average of the gradients.
        weight: what its mean loss is multiplied by, so that the average over the ranks is the mean of the whole step.
    """

    rows: Rows
    weight: float


class Dataset(NamedTuple):
    """Examples that are made on demand, so that they need never all be in memory.

    Attributes:
        size: How many examples there are.
        batch: From the numbers of some examples to their inputs and targets. If it has a method `contents`, the cache's
            key is made from what that returns, and not from the examples.
        lengths: Of the examples, in the unit that a batch's size is counted in. Those of like length are then batched
            together. With None, each example counts as one.
        divided: Under torchrun, these are only this rank's examples.
        on_host: Whether `batch` wants its numbers on the host, and not on the network's device.
    """

    size: int
    batch: Callable[[Rows], tuple[Tensor, Any]]
    lengths: Float[np.ndarray, " examples"] | None = None
    divided: bool = False
    on_host: bool = False

    @staticmethod
    def of(inputs: Tensor, targets: Tensor) -> "Dataset":
        return Dataset(len(inputs), lambda rows: (inputs[rows], targets[rows]))

    def placed(self, rows: Rows, device: torch.device) -> Rows:
        """Numbers of examples, where `batch` wants them."""
        return rows if self.on_host else rows.to(device)

    def length(self, rows: Rows) -> float:
        return len(rows) if self.lengths is None else float(self.lengths[rows.cpu().numpy()].sum())

    def pooled(self, amount: float) -> float:
        """An amount of these examples, with that of the other ranks' examples."""
        return sum(ranks.gather(amount)) if self.divided else amount

    def batches(self, order: Rows, batch_size: int, seed: int = 0) -> list[Rows]:
        """Divided examples give each rank the same number of batches, of which some may be empty."""
        if self.lengths is None and not self.divided:
            return list(order.split(batch_size))
        count = math.ceil(self.pooled(self.length(order)) / batch_size)
        if self.lengths is None:
            return list(order.tensor_split(count))
        random = np.random.default_rng(seed)
        shuffled = random.permutation(count).tolist()  # drawn first, so that all ranks take long examples together
        lengths = self.lengths[order.cpu().numpy()]
        by_length = np.argsort(lengths * np.exp(JITTER * random.uniform(-1, 1, len(lengths))))
        middles = lengths[by_length].cumsum() - lengths[by_length] / 2
        bounds = np.searchsorted(middles, lengths.sum() * np.arange(1, count) / count)
        buckets = order[torch.as_tensor(by_length, device=order.device)].tensor_split(bounds.tolist())
        return [buckets[number] for number in shuffled if self.divided or len(buckets[number])]

    def shares(self, order: Rows, batch_size: int, seed: int = 0) -> list[Share]:
        """This rank's part of each step through the examples."""
        batches = self.batches(order, batch_size, seed)
        totals = list(map(self.length, batches))
        if self.divided:
            totals = np.sum(ranks.gather(totals), axis=0).tolist()
        else:
            batches = list(map(ranks.dealt, batches))
        return [
            Share(rows, self.length(rows) * ranks.world() / total) if len(rows) else Share(order[:1], 0.0)
            for rows, total in zip(batches, totals, strict=True)
            if total
        ]
