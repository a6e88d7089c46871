"""Reductions over groups along the last axis. An empty group gives -inf."""

import math

from jaxtyping import Float, Int
from torch import Tensor


def max_by(
    values: Float[Tensor, "*rows items"], group: Int[Tensor, " items"], groups: int
) -> Float[Tensor, "*rows groups"]:
    empty = values.new_full((*values.shape[:-1], groups), -math.inf)
    return empty.scatter_reduce_(-1, group.expand_as(values), values, "amax")


def log_sum_by(
    values: Float[Tensor, "*rows items"], group: Int[Tensor, " items"], groups: int
) -> Float[Tensor, "*rows groups"]:
    """Each group is shifted by its own maximum: a shift shared between groups would underflow."""
    shift = max_by(values.detach(), group, groups).nan_to_num(neginf=0.0)
    return shift + shift.new_zeros(shift.shape).index_add(-1, group, (values - shift[..., group]).exp()).log()
