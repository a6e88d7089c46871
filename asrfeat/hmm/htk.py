"""Models to and from HTK's master macro files."""

import numpy as np
import torch

from asrfeat.emissions.gmm import SMALLEST_VARIANCE, Gmm
from asrfeat.errors import InputError
from asrfeat.formats.mmf import Mmf, MmfModel, MmfState
from asrfeat.hmm.context import Independent
from asrfeat.hmm.model import AcousticModel
from asrfeat.kernels.ragged import offsets


def from_mmf(mmf: Mmf) -> AcousticModel:
    """Each HMM is the context-independent model of the unit with its name."""
    weights, means, variances = (torch.tensor(np.concatenate(part)).float() for part in zip(*mmf.states, strict=True))
    floor = np.full(means.shape[1], SMALLEST_VARIANCE) if mmf.variance_floor is None else mmf.variance_floor
    sizes = torch.tensor([len(state.weights) for state in mmf.states])
    first = offsets([matrix.size for matrix in mmf.transitions]).tolist()
    return AcousticModel(
        {name: (model.states, first[model.transitions]) for name, model in mmf.models.items()},
        torch.tensor(np.concatenate([matrix.ravel() for matrix in mmf.transitions])),
        Gmm(sizes, weights, means, variances, torch.tensor(floor).float()),
        Independent(),
    )


def to_mmf(model: AcousticModel, kind: str = "USER") -> Mmf:
    """Every HMM under its own name. The file cannot say which one a context calls for."""
    gmm = model.emission
    if not isinstance(gmm, Gmm):
        raise InputError(f"only Gaussian mixtures can be written for HTK, and this model's emission is {gmm.kind}")
    parts = (part.double().cpu().split(gmm.sizes.tolist()) for part in (gmm.weights, gmm.means, gmm.variances))
    states = [MmfState(*(part.numpy() for part in state)) for state in zip(*parts, strict=True)]
    matrices = {hmm.first_transition: model.matrix(name).cpu().numpy() for name, hmm in model.hmms.items()}
    numbers = {first: number for number, first in enumerate(matrices)}
    models = {name: MmfModel(hmm.pdfs, numbers[hmm.first_transition]) for name, hmm in model.hmms.items()}
    return Mmf(kind, gmm.variance_floor.double().cpu().numpy(), states, list(matrices.values()), models)
