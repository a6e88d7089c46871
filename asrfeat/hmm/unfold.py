"""HMM2 as one large conventional HMM, which emits a subvector at each step.

It is the slow way to the same numbers, and so the reference for the two-level kernels.
"""

from dataclasses import replace

import torch

from asrfeat.emissions.hmm2 import Hmm2
from asrfeat.errors import InputError
from asrfeat.frontend.frames import Frames
from asrfeat.hmm.model import AcousticModel


def unfold(model: AcousticModel, frames: Frames) -> tuple[AcousticModel, Frames]:
    """The equal GMM-HMM, and the frames as its input.

    Each temporal state becomes the cells (frequency state, subvector) that lie on some path. Since a cell knows its
    subvector, a path can change temporal state only between two frames.
    """
    emission = model.emission
    if not isinstance(emission, Hmm2):
        raise InputError(f"only an HMM2 can be unfolded, not a {emission.kind}")
    lowest, highest = emission.hmms.reach()  # the subvectors that each frequency state can emit
    cells = [(k, s) for k in range(emission.states) for s in range(lowest[k], highest[k] + 1)]
    state, subvector = torch.tensor(cells, device=emission.stay.device).T
    # Both are [from cell, to cell].
    onward = subvector - subvector[:, None] == 1
    step = state - state[:, None]

    hmms, matrices, size = {}, [], 0
    for name, hmm in model.hmms.items():
        stay = emission.stay[list(hmm.pdfs)][:, state, None].to(model.transitions)
        within = onward * (stay * (step == 0) + (1 - stay) * (step == 1))
        ends = within.new_zeros(1, 1)
        matrix = torch.block_diag(ends, *within, ends)
        # A frame ends in the last cell of a temporal state, and the next frame starts in the first cell of another.
        lasts = torch.arange(len(hmm.pdfs) + 1, device=state.device) * len(cells)  # of the entry and of each state
        leave = torch.cat([ends + 1, 1 - stay[:, -1]])
        matrix[lasts[:, None], lasts + 1] += leave * model.matrix(name)[:-1, 1:]
        hmms[name] = [pdf * emission.states + k for pdf in hmm.pdfs for k, _ in cells], size
        matrices.append(matrix.flatten())
        size += matrix.numel()

    count = emission.subvectors
    steps = frames.values.reshape(len(frames.values) * count, -1)
    unfolded = AcousticModel(hmms, torch.cat(matrices), emission.gmm, model.context)
    return unfolded, replace(frames, values=steps, lengths=frames.lengths * count, rate=frames.rate * count)
