"""The path kernels on padded tensors, without autograd. `layers` has their public form."""

import math
from types import ModuleType

import numpy as np
import torch
from jaxtyping import Float, Int, Shaped
from torch import Tensor

from asrfeat.errors import InputError
from asrfeat.kernels import backend as backends
from asrfeat.kernels.checks import check_devices, check_logs
from asrfeat.kernels.graph import Graph
from asrfeat.kernels.paths import best_paths, check_search, sum_paths
from asrfeat.kernels.ragged import offsets, ranges
from asrfeat.kernels.uploads import uploaded
from asrfeat.kernels.values import Scores, TableSums

Table = Float[Tensor, "batch frames pdfs"]
Lengths = Int[Tensor | np.ndarray, " batch"] | None


@torch.no_grad()
def padded_sums(graph: Graph, scores: Table, lengths: Lengths, beam: float = math.inf) -> TableSums:
    """Forward-backward. The occupancies have the shape and the type of the scores."""
    packed, which = _pack(graph, scores, lengths, beam)
    special = _special_kernel(graph, packed, beam, summing=True)
    sums = special.sum_table(graph, packed, which) if special else _sum_table(graph, packed, which, beam)
    return sums._replace(pdfs=_unpacked(sums.pdfs.to(scores.dtype), packed.lengths, scores.shape[1], 0))


def padded_best(
    graph: Graph, scores: Table, lengths: Lengths, beam: float
) -> tuple[Float[Tensor, " batch"], Int[Tensor, "batch frames"]]:
    """Viterbi: the score and the states of each best path."""
    packed, which = _pack(graph, scores, lengths, beam)
    special = _special_kernel(graph, packed, beam, summing=False)
    totals, states = special.best_states(graph, packed, which) if special else _best_states(graph, packed, which, beam)
    visited = _unpacked(uploaded(states, scores.device), packed.lengths, scores.shape[1], -1)
    return uploaded(totals, scores.device), visited


def _special_kernel(graph: Graph, scores: Scores, beam: float, summing: bool) -> ModuleType | None:
    """On the CPU, exact passes over two regular kinds of graph have quicker kernels than the general one."""
    if beam < math.inf or backends.backend(scores.values.device) != "numba":
        return None
    from asrfeat.kernels.cpu import bands, dense  # Numba loads only when it is used

    return next((kernel for kernel in (bands, dense) if kernel.applies(graph, scores, summing)), None)


def _sum_table(graph: Graph, scores: Scores, which: Int[np.ndarray, " batch"], beam: float) -> TableSums:
    """The general kernel's sparse posteriors, as a dense table."""
    total, (frame, pdf, posterior), arc, count, _ = sum_paths(graph, scores, which, beam)
    table = torch.zeros_like(scores.values, dtype=torch.float64)
    table.index_put_((frame, pdf), posterior, accumulate=True)

    def arcs(scale: Float[Tensor, " batch"]) -> Float[Tensor, " arcs"]:
        arcs_per_utterance = uploaded(graph.structure.arc_spans(which)[1], count.device)
        scaled = count * scale.repeat_interleave(arcs_per_utterance, output_size=len(count))
        return count.new_zeros(len(graph.weight)).index_add_(0, arc, scaled)

    return TableSums(total, table, arcs)


def _best_states(
    graph: Graph, scores: Scores, which: Int[np.ndarray, " batch"], beam: float
) -> tuple[Float[np.ndarray, " batch"], Int[np.ndarray, " frames"]]:
    paths = best_paths(graph, scores, which, beam)
    structure = graph.structure
    states = np.full(len(scores.values), -1)
    for first, path, index in zip(offsets(scores.lengths), paths, which, strict=False):
        visited = structure.target[path.arcs]
        emitting = visited[structure.pdf[visited] >= 0]
        states[first : first + len(emitting)] = emitting - structure.first_state[index]
    return np.array([path.score for path in paths], np.float64), states


def frame_counts(graph: Graph, scores: Table, lengths: Lengths) -> Int[np.ndarray, " batch"]:
    """Check that the graph, the scores and the lengths fit each other, and return each utterance's length."""
    if scores.ndim != 3 or not scores.is_floating_point():
        raise InputError(f"scores must be floats [batch, frames, pdfs], not {scores.dtype} {list(scores.shape)}")
    batch, frames, pdfs = scores.shape
    counts = np.full(batch, frames) if lengths is None else torch.as_tensor(lengths).cpu().numpy()
    if counts.shape != (batch,) or counts.dtype.kind not in "iu" or (counts < 0).any() or (counts > frames).any():
        raise InputError(f"lengths must be {batch} whole numbers from 0 to {frames}, not {counts.tolist()}")
    if len(graph) not in (1, batch):
        raise InputError(f"{len(graph)} graphs for {batch} utterances; give one each, or one for all")
    if graph.structure.pdfs > pdfs:
        raise InputError(f"the graph uses pdf {graph.structure.pdfs - 1}, but there are only {pdfs} pdfs")
    return counts.astype(np.int64)


def _pack(graph: Graph, scores: Table, lengths: Lengths, beam: float) -> tuple[Scores, Int[np.ndarray, " batch"]]:
    """Check the input. Returns the scores without padding, and each utterance's graph."""
    counts = frame_counts(graph, scores, lengths)
    check_devices(scores=scores, arc_weights=graph.weight)
    values = scores.detach().flatten(0, 1)
    if counts.sum() < len(values):
        values = values.index_select(0, _unpadded_rows(counts, scores.shape[1], scores.device))
    check_logs(values, graph.weight)
    packed = Scores(values, counts)
    which = np.arange(len(counts)) % len(graph)
    check_search(graph, packed, which, beam)
    return packed, which


def _unpacked(
    rows: Shaped[Tensor, "unpadded *rest"], lengths: Int[np.ndarray, " batch"], frames: int, padding: int
) -> Shaped[Tensor, "batch frames *rest"]:
    """Frames that are stored end to end, as a padded batch."""
    if len(rows) < len(lengths) * frames:
        padded = rows.new_full((len(lengths) * frames, *rows.shape[1:]), padding)
        rows = padded.index_copy_(0, _unpadded_rows(lengths, frames, rows.device), rows)
    return rows.unflatten(0, (len(lengths), frames))


def _unpadded_rows(lengths: Int[np.ndarray, " batch"], frames: int, device: torch.device) -> Int[Tensor, " unpadded"]:
    return uploaded(ranges(frames * np.arange(len(lengths)), lengths), device)
