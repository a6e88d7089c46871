"""Scoring a corpus in batches that fit in memory."""

import logging
from collections.abc import Callable, Iterator
from typing import Protocol, TypeVar

import numpy as np
import torch
from jaxtyping import Int

from asrfeat.errors import InputError
from asrfeat.frontend.frames import Frames
from asrfeat.kernels.ragged import batches
from asrfeat.kernels.values import Scores
from asrfeat.parts.mapped import release
from asrfeat.runtime import ranks
from asrfeat.runtime.room import room_for

log = logging.getLogger(__name__)
T = TypeVar("T")
TABLE_CELLS = 1 << 26  # frames x pdfs in a batch, when every pdf is scored
SPARSE_FRAMES = 1 << 18  # frames in a batch, when only those in the beam are
WIDER = 16  # times as many posteriors a frame, after a flat start
MOST_CELLS = 2**31 - 1  # some of torch's CUDA operations take no larger tensor
CELL_BYTES = 16  # of a GPU's memory for each cell: its score and its occupancy, and room for the search
FRAME_BYTES = 1 << 15  # the same for each frame of a part of the corpus: 524,288 frames in 16 GiB
HELD_FRAME_BYTES = 1 << 11  # the same for each frame whose graph is kept: 23 hours in 16 GiB
Rows = Int[np.ndarray, " batch"]


class Scoring(Protocol):
    """An acoustic model, or a bare scorer."""

    def scores(self, features: Frames) -> Scores: ...


def over_batches(
    model: Scoring, frames: Frames, work: Callable[[Rows, Frames, Scores], T], wide: bool = False
) -> Iterator[tuple[Rows, T]]:
    """Call `work` on the utterances, with their scores, a batch at a time. It must change nothing: it may be retried.

    Utterances of like length go together, so that a device that steps through a batch's frames wastes little. A batch
    that runs out of memory is halved, and so are all that follow. `wide` says that the beam may hold many states.
    """
    if len(frames) == 0:
        return
    order = np.argsort(frames.lengths, kind="stable")
    shortest = model.scores(frames.select(order[:1].tolist()))
    cells = min(room_for(TABLE_CELLS, CELL_BYTES, frames.values.device), MOST_CELLS)
    budget = cells // shortest.pdfs if shortest.scorer is None else SPARSE_FRAMES // (WIDER if wide else 1)
    while len(order):
        size = next(batches(frames.lengths[order].tolist(), budget)).stop
        rows = np.sort(order[:size])
        try:
            batch = frames.select(rows.tolist())
            result = work(rows, batch, model.scores(batch))
        except (torch.OutOfMemoryError, MemoryError) as error:
            if size == 1:
                hint = "; use the CPU as the device" * (frames.values.device.type == "cuda")
                raise InputError(f"out of memory on one utterance of {frames.lengths[rows[0]]} frames{hint}") from error
            budget = int(frames.lengths[rows].sum()) // 2
            log.warning("out of memory; going on with batches of %d frames", budget)
            continue
        yield rows, result
        release()
        order = order[size:]


@torch.no_grad()
def each_utterance(model: Scoring, frames: Frames, work: Callable[[Rows, Scores], list[T]]) -> list[T]:
    """One result for each utterance, in the order of the frames. Under torchrun, each rank computes a share."""

    def compute(share: slice) -> list[T]:
        done = over_batches(model, frames.select(share), lambda rows, _, scores: work(rows + share.start, scores))
        results = {row: result for rows, found in done for row, result in zip(rows.tolist(), found, strict=True)}
        return [results[row] for row in sorted(results)]

    with ranks.apart(frames.divided):
        return ranks.shared_out(compute, frames.lengths)
