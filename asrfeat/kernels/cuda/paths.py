"""Forward-backward and Viterbi: two launches for as many utterances as fit in memory, whatever their lengths.

Under a beam the kernels of `beam` follow the live states. An exact pass has all alive, and takes `trellis`'s.
"""

import logging
import math
from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from asrfeat.kernels.checks import check_logs
from asrfeat.kernels.cuda import beam, trellis
from asrfeat.kernels.cuda.launch import launch, spare_bytes, working_copy
from asrfeat.kernels.cuda.layout import layout_of
from asrfeat.kernels.cuda.teams import Search
from asrfeat.kernels.graph import Graph
from asrfeat.kernels.ragged import batches, offsets
from asrfeat.kernels.values import Expectation, Path, Posteriors, Scores

log = logging.getLogger(__name__)


class Batch:
    """Utterances and their graphs, on the device. Each pass takes some of its rows, and frees its history after."""

    def __init__(self, graph: Graph, scores: Scores, which: Int[np.ndarray, " batch"], beams: list[float]) -> None:
        self.table, self.device, structure = working_copy(scores.values), scores.values.device, graph.structure
        check_logs(self.table, graph.weight)
        self.layout, self.beams = layout_of(structure, self.device), self.move(np.array(beams, dtype=np.float64))
        weight = graph.weight.detach().double()
        self.inward_weight, self.outward_weight = weight[self.layout.inward_order], weight[self.layout.outward_order]

        stages, self.states = np.diff(self.layout.first_stage)[which], np.diff(structure.first_state)[which]
        self.first_arc, self.arcs = structure.arc_spans(which)
        self.cells, self.most_steps = self.states * (scores.lengths + 1), stages * (scores.lengths + 1)
        graphs = self.layout.first_stage[which], stages, structure.first_state[which], self.states
        self.jobs = np.stack([*graphs, offsets(scores.lengths)[:-1], scores.lengths], 1)
        self.totals = torch.empty(len(which), dtype=torch.float64, device=self.device)
        self.tries = torch.empty(len(which), dtype=torch.int32, device=self.device)

    def move(self, array: np.ndarray) -> Tensor:
        return torch.as_tensor(array, device=self.device)

    def room(self, sizes: Int[np.ndarray, " rows"], fill: float) -> tuple[Int[Tensor, " rows"], Float[Tensor, " all"]]:
        """Where each utterance's share of a new buffer starts, and the buffer."""
        bounds = offsets(sizes)
        return self.move(bounds[:-1]), self.totals.new_full((int(bounds[-1]),), fill)

    def parts(self) -> Iterator[slice]:
        words = self.cells + np.maximum(2 * self.states, self.most_steps)
        if 8 * words.max() > (spare := spare_bytes(self.device)):
            raise torch.OutOfMemoryError(f"a search needs {8 * words.max():,} bytes, and {spare:,} can be spared")
        return batches((8 * words).tolist(), spare)

    def forward(self, rows: slice, summing: bool) -> tuple[Int[Tensor, "rows columns"], Float[Tensor, " cells"]]:
        first_cell, history = self.room(self.cells[rows], -math.inf)
        jobs = torch.cat([self.move(self.jobs[rows]), first_cell[:, None]], 1)
        inputs = *self.layout.inward, self.inward_weight, self.layout.pdf, self.table, self.table.shape[1]
        outputs = history, self.totals[rows], self.tries[rows]
        launch(trellis.forward, (len(jobs),), jobs, *inputs, self.beams, len(self.beams), *outputs, SUM=summing)
        return jobs, history

    def count(self, rows: slice, floor: float, occupancies: Float[Tensor, "frames pdfs"]) -> Float[Tensor, " arcs"]:
        jobs, history = self.forward(rows, summing=True)
        inputs = *self.layout.outward, self.outward_weight, self.layout.pdf, self.table, self.table.shape[1]
        found = history, self.totals[rows], history.new_full((1,), floor)
        betas, counts = self.room(2 * self.states[rows], -math.inf), self.room(self.arcs[rows], 0.0)
        launch(trellis.backward, (len(jobs),), jobs, *inputs, *found, *betas, *counts, occupancies)
        return counts[1]

    def trace(self, rows: slice) -> list[Int[np.ndarray, " steps"]]:
        jobs, history = self.forward(rows, summing=False)
        bounds, inward = offsets(self.most_steps[rows]), self.layout.inward
        steps, lengths = jobs.new_zeros(int(bounds[-1])), jobs.new_zeros(len(jobs))
        inputs = inward.first_arc, inward.other, self.inward_weight, self.layout.pdf, history, self.totals[rows]
        launch(trellis.backtrace, (len(jobs),), jobs, *inputs, self.move(bounds), steps, lengths)
        taken = zip(np.split(steps.cpu().numpy(), bounds[1:-1]), lengths.tolist(), strict=True)
        return [self.layout.arcs_in[own[:length][::-1]] for own, length in taken]

    def retried(self) -> np.ndarray:
        return ((self.tries > 1) & (self.totals > -math.inf)).cpu().numpy()


def sum_paths(
    graph: Graph, scores: Scores, which: Int[np.ndarray, " batch"], beams: list[float], floor: float
) -> Expectation:
    parts = list(_in_parts(_sum_paths, "sum_paths", graph, scores, which, beams, floor))
    columns = (
        (total, first + frame, pdf, weight, arc, count) for first, (total, (frame, pdf, weight), arc, count, _) in parts
    )
    total, frame, pdf, weight, arc, count = (
        torch.cat([tensor.to(scores.values.device) for tensor in column]) for column in zip(*columns, strict=True)
    )
    retried = np.concatenate([part.retried for _, part in parts])
    return Expectation(total, Posteriors(frame, pdf, weight), arc, count, retried)


def best_paths(graph: Graph, scores: Scores, which: Int[np.ndarray, " batch"], beams: list[float]) -> list[Path]:
    return [path for _, paths in _in_parts(_best_paths, "best_paths", graph, scores, which, beams) for path in paths]


def _in_parts(
    search: Callable[..., Any], twin: str, graph: Graph, scores: Scores, which: Int[np.ndarray, " batch"], *rest: Any
) -> Iterator[tuple[int, Any]]:
    """The first frame and the result of each part of the batch. There is one, unless the device runs out of memory.

    The batch is then halved, and an utterance that does not fit alone goes to the CPU's twin, which keeps checkpoints.
    """
    first, waiting = offsets(scores.lengths), [(0, len(which))]
    while waiting:
        start, stop = waiting.pop()
        own = Scores(scores.values[first[start] : first[stop]], scores.lengths[start:stop])
        try:
            result = search(graph, own, which[start:stop], *rest)
        except torch.OutOfMemoryError:
            result = None  # the error holds on to the memory until this block is left
        if result is None and stop - start > 1:
            if stop - start == len(which):
                log.warning("%d utterances do not fit on the GPU together; going on with fewer at a time", len(which))
            waiting += [((start + stop) // 2, stop), (start, (start + stop) // 2)]
            continue
        if result is None:
            log.warning("an utterance of %d frames does not fit on the GPU; searching it on the CPU", len(own.values))
            on_host = graph.to("cpu"), own._replace(values=own.values.cpu()), which[start:stop]
            result = getattr(import_module("asrfeat.kernels.cpu.paths"), twin)(*on_host, *rest)
        yield int(first[start]), result


def _sum_paths(
    graph: Graph, scores: Scores, which: Int[np.ndarray, " batch"], beams: list[float], floor: float
) -> Expectation:
    move = partial(torch.as_tensor, device=scores.values.device)
    if beams[0] < math.inf:
        search = Search(graph, scores, which, beams)
        (occupancies, counts), unit = search.count(floor), beam.FLOW_UNIT.value
        totals, retried, order = move(search.totals), search.retried, search.fans.order
    else:
        batch = Batch(graph, scores, which, beams)
        occupancies, unit = torch.zeros_like(batch.table, dtype=torch.float64), 1.0
        counts = torch.cat([batch.count(rows, floor, occupancies) for rows in batch.parts()])
        totals, retried, order = batch.totals, batch.retried(), batch.layout.outward_order
    frame, pdf = occupancies.nonzero(as_tuple=True)
    # `Structure.arcs_of`, made on the device: one large graph is listed again for every utterance.
    first_arc, arcs = graph.structure.arc_spans(which)
    place = move(first_arc - offsets(arcs)[:-1]).repeat_interleave(move(arcs), output_size=len(counts))
    arc = order[place + torch.arange(len(counts), device=counts.device)]
    return Expectation(totals, Posteriors(frame, pdf, occupancies[frame, pdf].double() / unit), arc, counts, retried)


def _best_paths(graph: Graph, scores: Scores, which: Int[np.ndarray, " batch"], beams: list[float]) -> list[Path]:
    if beams[0] < math.inf:
        search = Search(graph, scores, which, beams)
        arcs, totals, retried = search.trace(), search.totals.tolist(), search.retried
    else:
        batch = Batch(graph, scores, which, beams)
        arcs = [path for rows in batch.parts() for path in batch.trace(rows)]
        totals, retried = batch.totals.tolist(), batch.retried()
    return [Path(*found) for found in zip(totals, arcs, retried.tolist(), strict=True)]
