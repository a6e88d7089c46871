"""Starting the beam kernels: which utterances share a program, and how much room each history gets.

How long a history will be is known only once it is made. So a team gets a guess, and if that was too little, the kernel
has counted what it needs and the team is run once more.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from asrfeat.kernels.checks import check_logs
from asrfeat.kernels.cuda import beam
from asrfeat.kernels.cuda.launch import launch, spare_bytes, working_copy
from asrfeat.kernels.cuda.layout import made_once
from asrfeat.kernels.graph import Graph, Structure
from asrfeat.kernels.ragged import batches, offsets
from asrfeat.kernels.values import Scores

NARROW, WIDE = 5, 8  # a program has 2 to this power threads
FEW = 16  # the most arcs out of a state of a narrow graph, such as a transcript's, which has few states alive
PROGRAMS, MOST_MEMBERS = 100, 16  # utterances share warps only once there is about one for each multiprocessor
GUESS = 64, 8, 2048  # records a frame: the first, and the second for each arc of the widest fan, up to the third
GUESSED_BYTES = 1 << 30  # the most that a team's guess comes to
MOST_ITEMS = 2**31 - 1  # arcs of a batch, and records of a team: their numbers are 32 bits wide
MOST_INWARD = int(2**62 / beam.TERM_UNIT.value)  # arcs into one state, whose terms must not overflow
Team = Int[np.ndarray, " members"]  # utterances


class Fans:
    """The arcs out of every state, in kernel order, on a device."""

    def __init__(self, structure: Structure, device: torch.device) -> None:
        depth, target = np.where(structure.pdf >= 0, 0, structure.level + 1), structure.target[structure.order]
        first_arc, graphs = structure.first_arc[::2], len(structure.first_state) - 1
        self.stages = int(depth.max()) + 1
        self.widest = int(np.diff(first_arc).max())
        self.bits = NARROW if self.widest <= FEW else WIDE
        self.most_inward = int(np.bincount(target).max(initial=0))
        # The most that each graph can queue for each stage, with the link that starts it; and then its most tokens.
        reached, sizes = np.concatenate([target, structure.first_state[:-1]]), np.diff(structure.first_state)
        queue = np.repeat(np.arange(graphs), sizes)[reached] * self.stages + depth[reached]
        self.places = np.column_stack([np.bincount(queue, minlength=graphs * self.stages).reshape(graphs, -1), sizes])
        tables = first_arc, structure.pdf, depth, np.stack([target, depth[target], structure.pdf[target]], 1)
        self.tables = [torch.as_tensor(table.astype(np.int32), device=device) for table in tables]
        self.order = torch.as_tensor(structure.order, device=device)


class History(NamedTuple):
    """What one launch of the forward kernel leaves."""

    teams: Int[Tensor, "teams columns"]
    needs: Int[Tensor, " teams"]
    records: list[Tensor]  # the records themselves and, of a sum, their shares, cells and flows
    utterances: Int[np.ndarray, " jobs"]
    first_record: Int[np.ndarray, " jobs"]
    lasts: Int[Tensor, " jobs"]  # the record at which each best path ends, or -1
    found: Bool[np.ndarray, " jobs"]  # there is a path, and the history is whole


class Search:
    """Utterances and their graphs, on the device. Each is run at the first of the beams that leaves it a path."""

    def __init__(self, graph: Graph, scores: Scores, which: Int[np.ndarray, " batch"], beams: list[float]) -> None:
        self.table, self.device, structure = working_copy(scores.values), scores.values.device, graph.structure
        check_logs(self.table, graph.weight)
        self.fans, self.beams, self.frames = made_once(Fans, structure, self.device), beams, scores.lengths
        self.weight, self.order = graph.weight.detach().double()[self.fans.order], structure.order
        self.places, (self.first_arc, self.arcs) = self.fans.places[which], structure.arc_spans(which)
        if (
            max(self.arcs.sum(), len(self.order), len(structure.pdf)) > MOST_ITEMS
            or self.fans.most_inward > MOST_INWARD
        ):
            raise torch.OutOfMemoryError("the graphs are too large for the beam kernels")
        self.start, self.final = structure.first_state[which], structure.first_state[which + 1] - 1
        self.first_frame, self.first_count = offsets(self.frames)[:-1], offsets(self.arcs)[:-1]
        self.totals, self.retried = np.full(len(which), -math.inf), np.zeros(len(which), bool)

    def count(self, floor: float) -> tuple[Int[Tensor, "frames pdfs"], Float[Tensor, " arcs"]]:
        """The occupancies, in FLOW_UNITs, and the counts of each utterance's arcs in kernel order."""
        occupancies = torch.zeros_like(self.table, dtype=torch.int64)
        counts, bits = self.weight.new_zeros(int(self.arcs.sum())), self.fans.bits
        least = int(min(max(floor, 0.0), 2.0) * beam.FLOW_UNIT.value)

        def backward(history: History) -> None:
            inputs, outputs = (history.teams, history.needs, least), (*history.records, counts, occupancies)
            launch(beam.beam_backward, (len(history.teams),), *inputs, *outputs, warps=1 << bits - NARROW, BITS=bits)

        self._run(backward, summing=True)
        return occupancies, counts

    def trace(self) -> list[Int[np.ndarray, " steps"]]:
        paths = [np.empty(0, np.int64)] * len(self.frames)

        def backtrace(history: History) -> None:
            jobs = np.flatnonzero(history.found)
            bounds = offsets(self.fans.stages * (self.frames[history.utterances[jobs]] + 1))
            steps, lengths = (self._empty(size, torch.int32) for size in (bounds[-1], len(jobs)))
            inputs = self._move(history.first_record[jobs]), history.lasts[self._move(jobs)], history.records[0]
            launch(beam.beam_backtrace, (len(jobs),), *inputs, self._move(bounds), steps, lengths, warps=1)
            taken = np.split(steps.cpu().numpy(), bounds[1:-1])
            for utterance, own, length in zip(history.utterances[jobs], taken, lengths.tolist(), strict=False):
                paths[utterance] = self.order[own[:length][::-1]]

        self._run(backtrace, summing=False)
        return paths

    def _run(self, use: Callable[[History], None], summing: bool) -> None:
        record = 40 if summing else 8  # bytes
        for width in self.beams:
            lost = np.flatnonzero(self.totals == -math.inf)
            if len(lost) == 0:
                break
            # Utterances of like length go together, so that a team's threads have work to the end.
            lost = lost[np.argsort(-self.frames[lost], kind="stable")]
            members = min(math.ceil(len(lost) / PROGRAMS), MOST_MEMBERS) if self.fans.bits == NARROW else 1
            teams = np.split(lost, range(members, len(lost), members))
            working, spare = self._working_bytes(teams), spare_bytes(self.device)
            most = self.places[:, :-1].sum(1) if summing else self.places[:, -1]
            guess = np.minimum(most, min(GUESS[0] + GUESS[1] * self.fans.widest, GUESS[2])) * (self.frames + 1)
            rooms = np.array([guess[team].sum() for team in teams])
            rooms = np.minimum(rooms, np.clip(spare - working, 0, GUESSED_BYTES) // record)
            while teams:
                costs, needs = self._working_bytes(teams) + record * rooms, np.empty_like(rooms)
                if costs.max() > spare or rooms.max() > MOST_ITEMS:
                    raise torch.OutOfMemoryError(f"a search needs {costs.max():,} bytes, and {spare:,} can be spared")
                for part in batches(costs.tolist(), spare):
                    needs[part] = self._forward(teams[part], rooms[part], width, summing, use)
                teams, rooms = [teams[index] for index in np.flatnonzero(needs > rooms)], needs[needs > rooms]
            self.retried[lost] = (width > self.beams[0]) & (self.totals[lost] > -math.inf)

    def _working_bytes(self, teams: list[Team]) -> Int[np.ndarray, " teams"]:
        each = 32 * self.places.sum(1) + 24 * self.places[:, -1] + (8 + 4 * self.fans.stages) * (self.frames + 1)
        return np.array([each[team].sum() for team in teams])

    def _forward(
        self,
        teams: list[Team],
        rooms: Int[np.ndarray, " teams"],
        width: float,
        summing: bool,
        use: Callable[[History], None],
    ) -> Int[np.ndarray, " teams"]:
        """One launch, whose history is handed to `use` and freed. Gives the records that each team needs."""
        own, sizes = np.concatenate(teams), np.array([len(team) for team in teams])
        first_job, first_record, frames = offsets(sizes)[:-1], offsets(rooms), self.frames[own]
        slots, times = offsets(self.places[own, -1]), offsets(frames + 1)
        shifts = slots[:-1] - self.start[own], times[:-1], (self.first_count - self.first_arc)[own]
        jobs = np.stack([self.start[own], self.final[own], self.first_frame[own], frames, *shifts], 1)
        rows = self._move(np.stack([first_job, sizes, frames[first_job], first_record[:-1], rooms], 1))
        heads = offsets(np.add.reduceat(self.places[own], first_job).ravel())

        def never(size: int) -> Tensor:
            return self.weight.new_full((int(size),), -math.inf)

        places, size, wide = heads[-1], first_record[-1], (torch.float64, torch.int64, torch.int64)
        first = self._move(heads)
        queues = first, first.clone(), self._empty(4 * places, torch.int32), self._empty(places, torch.float64)
        terms, nobody = self._empty(places * summing, self.table.dtype), beam.NOBODY.value
        states = never(slots[-1]), rows.new_full((int(slots[-1]),), nobody), rows.new_zeros(int(slots[-1]) * summing)
        records = [self._empty(size * (4 if summing else 2), torch.int32)]
        records += [self._empty(size * summing, dtype) for dtype in wide]
        totals, lasts, needs = never(len(own)), rows.new_full((len(own),), -1), rows.new_zeros(len(teams))
        inputs = rows, self._move(jobs), *self.fans.tables, self.weight, self.table
        working = (
            self.table.shape[1],
            totals.new_full((1,), width),
            self.fans.stages,
            *queues,
            terms,
            *states,
            never(times[-1]),
        )
        shape = {"warps": 1 << self.fans.bits - NARROW, "SUM": summing, "BITS": self.fans.bits}
        launch(beam.beam_forward, (len(teams),), *inputs, *working, *records, totals, lasts, needs, **shape)

        self.totals[own], needed = np.split(torch.cat([totals, needs.double()]).cpu().numpy(), [len(own)])
        found = (self.totals[own] > -math.inf) & np.repeat(needed <= rooms, sizes)
        if found.any():
            use(History(rows, needs, records, own, np.repeat(first_record[:-1], sizes), lasts, found))
        # A team that found no path needs no history.
        return np.where(np.logical_or.reduceat(self.totals[own] > -math.inf, first_job), needed.astype(np.int64), 0)

    def _move(self, array: np.ndarray) -> Tensor:
        return torch.as_tensor(array, device=self.device)

    def _empty(self, size: int, dtype: torch.dtype) -> Tensor:
        return torch.empty(max(int(size), 1), dtype=dtype, device=self.device)
