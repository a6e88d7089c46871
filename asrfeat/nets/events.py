"""Speech events: the few shapes that the mean temporal patterns of all phones in all bands fall into."""

from typing import Literal, NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor
from torch.nn.functional import normalize

from asrfeat.errors import InputError
from asrfeat.frontend.labels import Labels
from asrfeat.frontend.patterns import Trajectories

Linkage = Literal["average", "complete", "ward"]
FEWEST_FRAMES = 50  # a rarer phone's mean is mostly noise, and would take a cluster for itself


class Events(NamedTuple):
    """The clusters of the mean patterns.

    Attributes:
        shapes: [events, context], the mean pattern of each event over its frames of context. The commonest is first.
        of: [bands, phones], the event that is nearest to each phone's mean pattern in each band.
    """

    shapes: Float[Tensor, "events context"]
    of: Int[Tensor, "bands phones"]


def mean_patterns(trajectories: Trajectories, phones: Labels) -> Float[Tensor, "bands phones context"]:
    """The mean of the normalised, Hamming-windowed patterns that are centred on any frame of each phone."""
    count = len(phones.names)
    device = phones.rows.device
    window = torch.hamming_window(trajectories.context, periodic=False, device=device).diag()
    sums = window.new_zeros(trajectories.bands, count, trajectories.context)
    for block in trajectories.blocks(len(phones.rows)):
        members = phones.classes[block] == torch.arange(count, device=device)[:, None]
        sums += members.float() @ trajectories.patterns(window, phones.rows[block])
    return sums / phones.classes.bincount(minlength=count).clamp(min=1)[:, None]


def find_events(
    means: Float[Tensor, "bands phones context"], frames: Int[Tensor, " phones"], count: int, linkage: Linkage
) -> Events:
    """Agglomerative clustering into `count` events, by signed correlation: a dip and a peak are furthest apart."""
    from scipy.cluster import hierarchy  # slow to import

    common = means[:, frames >= FEWEST_FRAMES].flatten(0, 1)
    common = common[_directions(common).any(1)]  # a flat pattern correlates with nothing
    if len(common) < max(count, 2):
        raise InputError(
            f"{count} speech events need as many mean patterns, and there are {len(common)}: "
            f"too few phones have {FEWEST_FRAMES} frames of changing sound"
        )
    # Between directions, the squared distance is 2 - 2 x correlation.
    metric = "euclidean" if linkage == "ward" else "sqeuclidean"
    tree = hierarchy.linkage(_directions(common).cpu().numpy(), linkage, metric)
    cluster = torch.as_tensor(hierarchy.cut_tree(tree, count)[:, 0], device=means.device)
    order = cluster.bincount().argsort(descending=True, stable=True)
    shapes = torch.stack([common[cluster == index].mean(0) for index in order])
    return Events(shapes, (_directions(means) @ _directions(shapes).T).argmax(-1))


def _directions(patterns: Float[Tensor, "*batch context"]) -> Float[Tensor, "*batch context"]:
    """Vectors whose dot products are correlation coefficients."""
    return normalize(patterns - patterns.mean(-1, keepdim=True), dim=-1)
