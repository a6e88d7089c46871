"""A CTC model's scores as a caller gives them: tensors or arrays of any float type, alone, padded or in a list."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from asrfeat.errors import InputError

Table = Float[Tensor, "frames tokens"]
Given = Tensor | np.ndarray | Sequence[Tensor | np.ndarray]
Lengths = Tensor | np.ndarray | Sequence[int]
SUM_TOLERANCE = 0.01  # of a row of probabilities, which may have been rounded to half precision


def is_batch(scores: Given) -> bool:
    return isinstance(scores, list | tuple) or getattr(scores, "ndim", 2) == 3


def tables_of(scores: Given, lengths: Lengths | None, tokens: int) -> list[Table]:
    """Each utterance's scores, without its padding."""
    if not is_batch(scores):
        if lengths is not None:
            raise InputError("`lengths` goes with a batch of scores, of the shape [batch, frames, tokens]")
        return [table_of(scores, tokens)]
    if lengths is None:
        return [table_of(table, tokens) for table in scores]
    counts: Any = lengths.tolist() if isinstance(lengths, Tensor) else np.asarray(lengths).tolist()
    if not isinstance(counts, list) or len(counts) != len(scores):
        raise InputError(f"`lengths` needs one number for each of the batch's {len(scores)} utterances, not {counts}")
    for table, count in zip(scores, counts, strict=True):
        if not (isinstance(count, int) and 0 <= count <= len(table)):
            raise InputError(f"a length is a whole number of frames from 0 to {len(table)}, not {count}")
    return [table_of(table[:count], tokens) for table, count in zip(scores, counts, strict=True)]


def table_of(scores: Any, tokens: int) -> Table:
    """Logits or log probabilities, on the device that they came on. Probabilities are turned into their logarithms."""
    if not isinstance(scores, Tensor | np.ndarray):
        raise InputError(
            f"scores are a tensor or an array of the shape [frames, tokens], not a {type(scores).__name__}"
        )
    if scores.ndim != 2:
        raise InputError(f"an utterance's scores have the shape [frames, tokens], not {list(scores.shape)}")
    frames, columns = scores.shape
    if columns != tokens:
        hint = "; they seem to be transposed" if frames == tokens else ""
        hint = hint or "; the blank needs a token too" * (columns == tokens + 1)
        raise InputError(f"the scores have {columns} columns, but there are {tokens} tokens{hint}")
    if not (scores.is_floating_point() if isinstance(scores, Tensor) else scores.dtype.kind == "f"):
        raise InputError(f"scores are logits or log probabilities, so they cannot be of type {scores.dtype}")
    table = (
        scores.detach() if isinstance(scores, Tensor) else torch.from_numpy(np.require(scores, np.float32, ["C", "W"]))
    )
    may_be_probabilities = frames > 0 and min(scores[0].tolist()) >= 0  # this settles most cases at little cost
    return table.float().log() if may_be_probabilities and _holds_probabilities(table) else table


def _holds_probabilities(table: Table) -> bool:
    values = table.float()
    return bool(values.min() >= 0 and (values.sum(1) - 1).abs().max() <= SUM_TOLERANCE)
