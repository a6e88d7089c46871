"""Starting the beam kernels: which utterances share a program, and how many records each history can hold.

A team is the utterances that one program (a thread block) runs, and a job is one utterance of a launch. The length of a
history is known only once it is made. So a team gets a guessed capacity, and if that was too small, the kernel has
counted what it needs and the team is run once more.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from asrfeat.kernels.cuda import beam
from asrfeat.kernels.cuda.launch import launch, spare_bytes, working_copy
from asrfeat.kernels.cuda.layout import made_once
from asrfeat.kernels.graph import Graph, Structure
from asrfeat.kernels.ragged import batches, offsets
from asrfeat.kernels.uploads import uploaded, uploaded_together
from asrfeat.kernels.values import Scores

# A program has 2 ** NARROW threads (one warp) for a narrow graph, and otherwise 2 ** WIDE.
NARROW = 5
WIDE = 8
FEW = 16  # the most arcs out of a state of a narrow graph, such as a transcript's, which has few states alive
PROGRAMS = 100  # utterances share a program only once there is about one program for each multiprocessor
MOST_MEMBERS = 16  # the most utterances of a team
# The guessed number of records a frame: a base, a number for each arc of the state with the most arcs, and a limit.
GUESS = 64, 8, 2048
GUESSED_BYTES = 1 << 30  # the most that a team's guess comes to
MOST_ITEMS = 2**31 - 1  # arcs of a batch, and records of a team: their numbers are 32 bits wide
MOST_INWARD = int(2**62 / beam.TERM_UNIT.value)  # arcs into one state, whose terms must not overflow
Team = Int[np.ndarray, " members"]  # utterances


class OutgoingArcs:
    """The arcs out of every state, in kernel order, on a device.

    Attributes:
        stages: the most stages of any graph: its emitting states, and each level of its null states.
        widest: the most arcs out of any state.
        most_inward: the most arcs into any state.
        bits: a program has 2 ** bits threads.
        places: [graphs, stages + 1], the most links that each graph can queue for each stage, and then its most tokens.
        tables: the arguments `first_arc`, `pdf`, `depth` and `arcs` of `beam_forward`.
        order: [arcs], the arcs' numbers in kernel order.
    """

    def __init__(self, structure: Structure, device: torch.device) -> None:
        depth = np.where(structure.pdf >= 0, 0, structure.level + 1)
        target = structure.target[structure.order]
        first_arc = structure.first_arc[::2]
        graphs = len(structure.first_state) - 1
        self.stages = int(depth.max()) + 1
        self.widest = int(np.diff(first_arc).max())
        self.bits = NARROW if self.widest <= FEW else WIDE
        self.most_inward = int(np.bincount(target).max(initial=0))
        # A queue may hold a link for every arc into its stage, and one more link enters each graph's start.
        reached = np.concatenate([target, structure.first_state[:-1]])
        sizes = np.diff(structure.first_state)
        queue = np.repeat(np.arange(graphs), sizes)[reached] * self.stages + depth[reached]
        self.places = np.column_stack([np.bincount(queue, minlength=graphs * self.stages).reshape(graphs, -1), sizes])
        tables = first_arc, structure.pdf, depth, np.stack([target, depth[target], structure.pdf[target]], 1)
        self.order, *self.tables = uploaded_together(
            device, structure.order, *(table.astype(np.int32) for table in tables)
        )


class History(NamedTuple):
    """What one launch of the forward kernel leaves.

    Attributes:
        teams: [teams, columns], the kernel's table of teams.
        needs: [teams], the number of records of each team's whole history.
        records: the records themselves and, for a sum, their shares, cells and flows.
        utterances: [jobs], each job's number in the batch.
        first_record: [jobs], where the history of each job's team starts.
        lasts: [jobs], the record at which each best path ends, or -1.
        found: [jobs], whether there is a path and the history is complete.
    """

    teams: Int[Tensor, "teams columns"]
    needs: Int[Tensor, " teams"]
    records: list[Tensor]
    utterances: Int[np.ndarray, " jobs"]
    first_record: Int[np.ndarray, " jobs"]
    lasts: Int[Tensor, " jobs"]
    found: Bool[np.ndarray, " jobs"]


class Search:
    """Utterances and their graphs, on the device. Each is run at the first of the beams that leaves it a path.

    The arguments are those of `paths.sum_paths`. Call either `count` or `trace`, once.

    Attributes:
        totals: [batch], after that call, each utterance's log total, or its best path's score.
        retried: [batch], whether its beam had to be widened.
    """

    def __init__(self, graph: Graph, scores: Scores, which: Int[np.ndarray, " batch"], beams: list[float]) -> None:
        self.table = working_copy(scores.values)
        self.device = scores.values.device
        structure = graph.structure
        self.outgoing = made_once(OutgoingArcs, structure, self.device)
        self.beams = beams
        self.frames = scores.lengths
        self.weight = graph.weight.detach().double()[self.outgoing.order]
        self.order = structure.order
        self.places = self.outgoing.places[which]
        self.first_arc, self.arcs = structure.arc_spans(which)
        if (
            max(self.arcs.sum(), len(self.order), len(structure.pdf)) > MOST_ITEMS
            or self.outgoing.most_inward > MOST_INWARD
        ):
            raise torch.OutOfMemoryError("the graphs are too large for the beam kernels")
        self.start = structure.first_state[which]
        self.final = structure.first_state[which + 1] - 1
        self.first_frame = offsets(self.frames)[:-1]
        self.first_count = offsets(self.arcs)[:-1]
        self.totals = np.full(len(which), -math.inf)
        self.retried = np.zeros(len(which), bool)

    def count(self, floor: float) -> tuple[Int[Tensor, "frames pdfs"], Float[Tensor, " arcs"]]:
        """The occupancies, in FLOW_UNITs, and the counts of each utterance's arcs in kernel order."""
        occupancies = torch.zeros_like(self.table, dtype=torch.int64)
        counts = self.weight.new_zeros(int(self.arcs.sum()))
        bits = self.outgoing.bits
        warps = 1 << (bits - NARROW)
        fixed_floor = int(min(max(floor, 0.0), 2.0) * beam.FLOW_UNIT.value)

        def backward(history: History) -> None:
            inputs = (history.teams, history.needs, fixed_floor)
            outputs = (*history.records, counts, occupancies)
            launch(beam.beam_backward, (len(history.teams),), *inputs, *outputs, warps=warps, BITS=bits)

        self._run(backward, summing=True)
        return occupancies, counts

    def trace(self) -> list[Int[np.ndarray, " steps"]]:
        """The arcs of each utterance's best path."""
        paths = [np.empty(0, np.int64)] * len(self.frames)

        def backtrace(history: History) -> None:
            jobs = np.flatnonzero(history.found)
            bounds = offsets(self.outgoing.stages * (self.frames[history.utterances[jobs]] + 1))
            steps, lengths = (self._empty(size, torch.int32) for size in (bounds[-1], len(jobs)))
            inputs = (
                self._to_device(history.first_record[jobs]),
                history.lasts[self._to_device(jobs)],
                history.records[0],
            )
            launch(beam.beam_backtrace, (len(jobs),), *inputs, self._to_device(bounds), steps, lengths, warps=1)
            taken = np.split(steps.cpu().numpy(), bounds[1:-1])
            for utterance, backward_arcs, length in zip(
                history.utterances[jobs], taken, lengths.tolist(), strict=False
            ):
                paths[utterance] = self.order[backward_arcs[:length][::-1]]

        self._run(backtrace, summing=False)
        return paths

    def _run(self, use: Callable[[History], None], summing: bool) -> None:
        """Run the forward kernel on every utterance, and hand the history of each launch to `use`."""
        record_bytes = 40 if summing else 8
        for beam_width in self.beams:
            lost = np.flatnonzero(self.totals == -math.inf)
            if len(lost) == 0:
                break
            # Utterances of like length go together, so that a team's threads have work to the end.
            lost = lost[np.argsort(-self.frames[lost], kind="stable")]
            members = min(math.ceil(len(lost) / PROGRAMS), MOST_MEMBERS) if self.outgoing.bits == NARROW else 1
            teams = np.split(lost, range(members, len(lost), members))
            working = self._working_bytes(teams)
            spare = spare_bytes(self.device)
            most_records = self.places[:, :-1].sum(1) if summing else self.places[:, -1]
            base, for_each_arc, limit = GUESS
            records_a_frame = np.minimum(most_records, min(base + for_each_arc * self.outgoing.widest, limit))
            guess = records_a_frame * (self.frames + 1)
            capacities = np.array([guess[team].sum() for team in teams])
            capacities = np.minimum(capacities, np.clip(spare - working, 0, GUESSED_BYTES) // record_bytes)
            while teams:
                costs = self._working_bytes(teams) + record_bytes * capacities
                needs = np.empty_like(capacities)
                if costs.max() > spare or capacities.max() > MOST_ITEMS:
                    raise torch.OutOfMemoryError(f"a search needs {costs.max():,} bytes, and {spare:,} can be spared")
                for part in batches(costs.tolist(), spare):
                    needs[part] = self._forward(teams[part], capacities[part], beam_width, summing, use)
                overflowed = np.flatnonzero(needs > capacities)
                teams = [teams[index] for index in overflowed]
                capacities = needs[overflowed]
            self.retried[lost] = (beam_width > self.beams[0]) & (self.totals[lost] > -math.inf)

    def _working_bytes(self, teams: list[Team]) -> Int[np.ndarray, " teams"]:
        """The memory that each team needs apart from its history."""
        for_queues = 32 * self.places.sum(1)
        for_states = 24 * self.places[:, -1]
        for_frames = (8 + 4 * self.outgoing.stages) * (self.frames + 1)
        per_utterance = for_queues + for_states + for_frames
        return np.array([per_utterance[team].sum() for team in teams])

    def _forward(
        self,
        teams: list[Team],
        capacities: Int[np.ndarray, " teams"],
        beam_width: float,
        summing: bool,
        use: Callable[[History], None],
    ) -> Int[np.ndarray, " teams"]:
        """One launch, whose history is handed to `use` and freed. Gives the records that each team needs."""
        utterances = np.concatenate(teams)
        sizes = np.array([len(team) for team in teams])
        frames = self.frames[utterances]
        first_job = offsets(sizes)[:-1]
        first_record = offsets(capacities)
        first_slot = offsets(self.places[utterances, -1])
        first_time = offsets(frames + 1)
        job_columns = [
            self.start[utterances],
            self.final[utterances],
            self.first_frame[utterances],
            frames,
            first_slot[:-1] - self.start[utterances],
            first_time[:-1],
            (self.first_count - self.first_arc)[utterances],
        ]
        jobs = self._to_device(np.stack(job_columns, 1))
        team_table = self._to_device(np.stack([first_job, sizes, frames[first_job], first_record[:-1], capacities], 1))

        def log_zeros(size: int) -> Tensor:
            return self.weight.new_full((int(size),), -math.inf)

        # These are named as in `beam_forward`. Viterbi leaves empty the buffers that only a sum needs.
        first_place = offsets(np.add.reduceat(self.places[utterances], first_job).ravel())
        heads = self._to_device(first_place)
        tails = heads.clone()
        links = self._empty(4 * first_place[-1], torch.int32)
        values = self._empty(first_place[-1], torch.float64)
        terms = self._empty(first_place[-1] * summing, self.table.dtype)
        slots = int(first_slot[-1])
        tops = log_zeros(slots)
        winners = team_table.new_full((slots,), beam.NO_WINNER.value)
        sums = team_table.new_zeros(slots * summing)
        bests = log_zeros(first_time[-1])
        records = self._empty(first_record[-1] * (4 if summing else 2), torch.int32)
        shares = self._empty(first_record[-1] * summing, torch.float64)
        cells = self._empty(first_record[-1] * summing, torch.int64)
        flows = self._empty(first_record[-1] * summing, torch.int64)
        totals = log_zeros(len(utterances))
        lasts = team_table.new_full((len(utterances),), -1)
        needs = team_table.new_zeros(len(teams))
        beams = totals.new_full((1,), beam_width)

        inputs = team_table, jobs, *self.outgoing.tables, self.weight, self.table
        pdfs = self.table.shape[1]
        working = pdfs, beams, self.outgoing.stages, heads, tails, links, values, terms, tops, winners, sums, bests
        history = [records, shares, cells, flows]
        constants = {"warps": 1 << (self.outgoing.bits - NARROW), "SUM": summing, "BITS": self.outgoing.bits}
        launch(beam.beam_forward, (len(teams),), *inputs, *working, *history, totals, lasts, needs, **constants)

        on_host = torch.cat([totals, needs.double()]).cpu().numpy()  # one copy, so one wait for the device
        self.totals[utterances], needed = np.split(on_host, [len(utterances)])
        has_path = self.totals[utterances] > -math.inf
        found = has_path & np.repeat(needed <= capacities, sizes)
        if found.any():
            use(History(team_table, needs, history, utterances, np.repeat(first_record[:-1], sizes), lasts, found))
        # A team that found no path needs no history.
        return np.where(np.logical_or.reduceat(has_path, first_job), needed.astype(np.int64), 0)

    def _to_device(self, array: np.ndarray) -> Tensor:
        return uploaded(array, self.device)

    def _empty(self, size: int, dtype: torch.dtype) -> Tensor:
        return torch.empty(max(int(size), 1), dtype=dtype, device=self.device)
