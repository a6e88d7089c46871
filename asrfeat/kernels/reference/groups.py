"""Reductions over groups along the last axis. An empty group gives -inf."""

import math

import torch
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
    """The logsumexp of each group. Each is shifted by its own maximum, since a shared shift would underflow."""
    best = max_by(values.detach(), group, groups)
    gaps = values - best.nan_to_num(neginf=0.0).index_select(-1, group)
    # The sum of a group is at least 1, unless its maximum is -inf. So the clamps only keep exp and log off slow paths.
    terms = gaps.clamp(min=_log_floor(gaps)).exp()
    sums = torch.zeros_like(best).index_add(-1, group, terms)
    return best + sums.clamp(min=0.5).log()


def flushed_exp(logs: Tensor) -> Tensor:
    """`exp`, but zero where it would nearly underflow. There, and at -inf, `exp` on a CPU is many times slower."""
    return logs.clamp(min=_log_floor(logs)).exp() * (logs > _log_floor(logs))


def _log_floor(logs: Tensor) -> float:
    return -700.0 if logs.dtype == torch.float64 else -80.0
