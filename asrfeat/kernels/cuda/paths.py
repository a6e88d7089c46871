"""Forward-backward and Viterbi: two launches for as many utterances as fit in memory, whatever their lengths.

Under a beam, the kernels of `beam` follow the live states. An exact pass visits every state, with those of `trellis`.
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
from asrfeat.kernels.uploads import uploaded, uploaded_together
from asrfeat.kernels.values import Expectation, Path, Posteriors, Scores

log = logging.getLogger(__name__)


class Batch:
    """Utterances and their graphs on the device, for the kernels of `trellis`.

    Each pass takes some of the utterances (`rows`), and frees its history afterwards. No value is checked, and only
    `trace` and `retried` wait for the device. The first arguments are those of `sum_paths`.

    Args:
        first_frame: [batch], the row of the scores at which each utterance starts, if they are not end to end.
        windows: [states, 2], the first frame that each state may emit, and one past the last.

    Attributes:
        totals: [batch], each utterance's log total, or its best path's score, once a pass has taken it.
        tries: [batch], how many of the beams it took.
    """

    def __init__(
        self,
        graph: Graph,
        scores: Scores,
        which: Int[np.ndarray, " batch"],
        beams: list[float],
        first_frame: Int[np.ndarray, " batch"] | None = None,
        windows: Int[Tensor, "states 2"] | None = None,
    ) -> None:
        self.table = working_copy(scores.values)
        self.device = scores.values.device
        structure = graph.structure
        self.layout = layout_of(structure, self.device)
        self.beams = np.array(beams, dtype=np.float64)
        self.windows = windows
        self.inward_weight, self.outward_weight = graph.weight.detach().double()[self.layout.orders]

        stages = np.diff(self.layout.first_stage)[which]
        self.states = np.diff(structure.first_state)[which]
        self.first_arc, self.arcs = structure.arc_spans(which)
        self.cells = self.states * (scores.lengths + 1)
        self.most_steps = stages * (scores.lengths + 1)
        self.needed_bytes = 8 * (self.cells + np.maximum(2 * self.states, self.most_steps))
        self.spare_bytes = spare_bytes(self.device)
        graphs = self.layout.first_stage[which], stages, structure.first_state[which], self.states
        first_frame = offsets(scores.lengths)[:-1] if first_frame is None else first_frame
        self.jobs = np.stack([*graphs, first_frame, scores.lengths], 1)
        self.totals = torch.empty(len(which), dtype=torch.float64, device=self.device)
        self.tries = torch.empty(len(which), dtype=torch.int32, device=self.device)

    def allocate(
        self, sizes: Int[np.ndarray, " rows"], fill: float
    ) -> tuple[Int[np.ndarray, " rows"], Float[Tensor, " all"]]:
        """Where each utterance's share of a new buffer starts, and the buffer."""
        bounds = offsets(sizes)
        return bounds[:-1], self.totals.new_full((int(bounds[-1]),), fill)

    def fits(self) -> bool:
        """Whether the device has room for each utterance by itself."""
        return bool(self.needed_bytes.max() <= self.spare_bytes)

    def parts(self) -> Iterator[slice]:
        """Runs of utterances whose buffers fit in the device's memory together."""
        if not self.fits():
            needed = self.needed_bytes.max()
            raise torch.OutOfMemoryError(f"a search needs {needed:,} bytes, and {self.spare_bytes:,} can be spared")
        return batches(self.needed_bytes.tolist(), self.spare_bytes)

    def _forward(self, rows: slice, jobs: Tensor, beams: Tensor, history: Tensor, summing: bool) -> None:
        windows = jobs if self.windows is None else self.windows.contiguous()  # without windows, it is not read
        inputs = *self.layout.inward, self.inward_weight, self.layout.pdf, windows, self.table, self.table.shape[1]
        outputs = history, self.totals[rows], self.tries[rows]
        options = {"SUM": summing, "WINDOWS": self.windows is not None}
        launch(trellis.forward, (len(jobs),), jobs, *inputs, beams, len(beams), *outputs, **options)

    def count(self, rows: slice, floor: float, occupancies: Float[Tensor, "frames pdfs"]) -> Float[Tensor, " arcs"]:
        """Forward-backward. It adds to the occupancies, and returns each utterance's arc counts in kernel order."""
        first_cell, history = self.allocate(self.cells[rows], -math.inf)
        first_beta, betas = self.allocate(2 * self.states[rows], -math.inf)
        first_count, counts = self.allocate(self.arcs[rows], 0.0)
        table = np.column_stack([self.jobs[rows], first_cell, first_beta, first_count])
        jobs, beams, floors = uploaded_together(self.device, table, self.beams, np.array([floor], np.float64))
        self._forward(rows, jobs, beams, history, summing=True)
        inputs = *self.layout.outward, self.outward_weight, self.layout.pdf, self.table, self.table.shape[1]
        outputs = betas, counts, occupancies
        launch(trellis.backward, (len(jobs),), jobs, *inputs, history, self.totals[rows], floors, *outputs)
        return counts

    def trace(self, rows: slice) -> list[Int[np.ndarray, " steps"]]:
        """Viterbi. It returns the arcs of each utterance's best path."""
        first_cell, history = self.allocate(self.cells[rows], -math.inf)
        unused = np.zeros((len(first_cell), 2), np.int64)  # the columns of the backward pass
        bounds = offsets(self.most_steps[rows])
        table = np.column_stack([self.jobs[rows], first_cell, unused])
        jobs, beams, first_step = uploaded_together(self.device, table, self.beams, bounds)
        self._forward(rows, jobs, beams, history, summing=False)
        inward = self.layout.inward
        steps = jobs.new_zeros(int(bounds[-1]))
        lengths = jobs.new_zeros(len(jobs))
        inputs = inward.first_arc, inward.other, self.inward_weight, self.layout.pdf, history, self.totals[rows]
        launch(trellis.backtrace, (len(jobs),), jobs, *inputs, first_step, steps, lengths)
        taken = zip(np.split(steps.cpu().numpy(), bounds[1:-1]), lengths.tolist(), strict=True)
        return [self.layout.arcs_in[backward_arcs[:length][::-1]] for backward_arcs, length in taken]

    def retried(self) -> np.ndarray:
        return ((self.tries > 1) & (self.totals > -math.inf)).cpu().numpy()


def sum_paths(
    graph: Graph, scores: Scores, which: Int[np.ndarray, " batch"], beams: list[float], floor: float
) -> Expectation:
    parts = list(_in_parts(_sum_paths, "sum_paths", graph, scores, which, beams, floor))
    columns = []
    for first_frame, part in parts:
        frame, pdf, weight = part.posteriors
        columns.append((part.log_likelihood, first_frame + frame, pdf, weight, part.arc, part.arc_count))
    total, frame, pdf, weight, arc, count = (
        torch.cat([tensor.to(scores.values.device) for tensor in column]) for column in zip(*columns, strict=True)
    )
    retried = np.concatenate([part.retried for _, part in parts])
    return Expectation(total, Posteriors(frame, pdf, weight), arc, count, retried)


def best_paths(graph: Graph, scores: Scores, which: Int[np.ndarray, " batch"], beams: list[float]) -> list[Path]:
    return [path for _, paths in _in_parts(_best_paths, "best_paths", graph, scores, which, beams) for path in paths]


def _in_parts(
    search: Callable[..., Any],
    cpu_name: str,
    graph: Graph,
    scores: Scores,
    which: Int[np.ndarray, " batch"],
    *rest: Any,
) -> Iterator[tuple[int, Any]]:
    """The first frame and the result of each part of the batch. There is one, unless the device runs out of memory.

    The batch is then halved. An utterance that does not fit alone goes to the CPU back end's function of the name
    `cpu_name`, which saves memory with checkpoints.
    """
    check_logs(scores.values, graph.weight)
    first = offsets(scores.lengths)
    waiting = [(0, len(which))]
    while waiting:
        start, stop = waiting.pop()
        part = Scores(scores.values[first[start] : first[stop]], scores.lengths[start:stop])
        try:
            result = search(graph, part, which[start:stop], *rest)
        except torch.OutOfMemoryError:
            result = None  # the error holds on to the memory until this block is left
        if result is None and stop - start > 1:
            if stop - start == len(which):
                log.warning("%d utterances do not fit on the GPU together; going on with fewer at a time", len(which))
            waiting += [((start + stop) // 2, stop), (start, (start + stop) // 2)]
            continue
        if result is None:
            log.warning("an utterance of %d frames does not fit on the GPU; searching it on the CPU", len(part.values))
            on_host = graph.to("cpu"), part._replace(values=part.values.cpu()), which[start:stop]
            result = getattr(import_module("asrfeat.kernels.cpu.paths"), cpu_name)(*on_host, *rest)
        yield int(first[start]), result


def _sum_paths(
    graph: Graph, scores: Scores, which: Int[np.ndarray, " batch"], beams: list[float], floor: float
) -> Expectation:
    to_device = partial(uploaded, device=scores.values.device)
    if beams[0] < math.inf:
        search = Search(graph, scores, which, beams)
        occupancies, counts = search.count(floor)
        unit = beam.FLOW_UNIT.value
        totals = to_device(search.totals)
        retried = search.retried
        order = search.outgoing.order
    else:
        batch = Batch(graph, scores, which, beams)
        occupancies = torch.zeros_like(batch.table, dtype=torch.float64)
        unit = 1.0
        counts = torch.cat([batch.count(rows, floor, occupancies) for rows in batch.parts()])
        totals = batch.totals
        retried = batch.retried()
        order = batch.layout.orders[1]
    frame, pdf = occupancies.nonzero(as_tuple=True)
    # `Structure.arcs_of`, made on the device: one large graph is listed again for every utterance.
    first_arc, arcs = graph.structure.arc_spans(which)
    place = to_device(first_arc - offsets(arcs)[:-1]).repeat_interleave(to_device(arcs), output_size=len(counts))
    arc = order[place + torch.arange(len(counts), device=counts.device)]
    return Expectation(totals, Posteriors(frame, pdf, occupancies[frame, pdf].double() / unit), arc, counts, retried)


def _best_paths(graph: Graph, scores: Scores, which: Int[np.ndarray, " batch"], beams: list[float]) -> list[Path]:
    if beams[0] < math.inf:
        search = Search(graph, scores, which, beams)
        arcs = search.trace()
        totals = search.totals.tolist()
        retried = search.retried
    else:
        batch = Batch(graph, scores, which, beams)
        arcs = [path for rows in batch.parts() for path in batch.trace(rows)]
        totals = batch.totals.tolist()
        retried = batch.retried()
    return [Path(*found) for found in zip(totals, arcs, retried.tolist(), strict=True)]
