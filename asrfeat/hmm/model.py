"""A set of HMMs with their parameters."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from asrfeat.emissions.base import Emission
from asrfeat.errors import InputError
from asrfeat.hmm.context import Context, Independent
from asrfeat.hmm.topology import Shape
from asrfeat.kernels.ragged import offsets
from asrfeat.parts.part import Part

TRANSITION_FLOOR = 1e-5  # training never removes an arc, so a compiled graph stays valid


class Hmm(NamedTuple):
    pdfs: tuple[int, ...]  # of each emitting state; states that share a pdf are tied
    first_transition: int  # where its matrix starts in the model's `transitions`; matrices may be shared too

    @property
    def width(self) -> int:
        return len(self.pdfs) + 2

    @property
    def span(self) -> slice:
        return slice(self.first_transition, self.first_transition + self.width**2)


class AcousticModel(Part, kind="acoustic_model"):
    def __init__(
        self,
        hmms: Mapping[str, tuple[Sequence[int], int]],
        transitions: Float[Tensor, " transitions"],
        emission: Emission,
        context: Context,
    ) -> None:
        super().__init__()
        self.hmms = {name: Hmm(tuple(pdfs), first) for name, (pdfs, first) in hmms.items()}
        self.transitions, self.emission, self.context = transitions, emission, context
        for name, hmm in self.hmms.items():
            pdfs_exist = hmm.pdfs and 0 <= min(hmm.pdfs) <= max(hmm.pdfs) < emission.pdfs
            if not (pdfs_exist and 0 <= hmm.span.start < hmm.span.stop <= len(transitions)):
                raise InputError(f"the model '{name}' uses pdfs or transitions that do not exist")

    @classmethod
    def of(cls, shapes: Mapping[str, Shape], emission: Callable[[int], Emission]) -> Self:
        """Context-independent models. `emission` is given the number of pdfs that they need."""
        own = {name: len(shape.transitions) - 2 for name, shape in shapes.items() if not shape.tied_to}
        bounds = offsets(list(own.values())).tolist()
        pdfs = {name: tuple(range(first, first + own[name])) for name, first in zip(own, bounds, strict=False)}
        firsts = offsets([shape.transitions.size for shape in shapes.values()]).tolist()
        hmms = {
            name: (tuple(pdfs[other][state] for other, state in shape.tied_to) or pdfs[name], first)
            for (name, shape), first in zip(shapes.items(), firsts, strict=False)
        }
        built = emission(bounds[-1])
        transitions = np.concatenate([shape.transitions.ravel() for shape in shapes.values()])
        return cls(hmms, torch.as_tensor(transitions, device=next(built.buffers()).device), built, Independent())

    def matrix(self, name: str) -> Float[Tensor, "states+2 states+2"]:
        hmm = self.hmms[name]
        return self.transitions[hmm.span].view(hmm.width, hmm.width)

    @property
    def parameter_count(self) -> int:
        return self.emission.parameter_count + int(self.transitions.count_nonzero())

    def has_shape_of(self, other: "AcousticModel") -> bool:
        """Whether graphs that were compiled for the other serve this one too."""
        alike = self.context is other.context and self.hmms == other.hmms
        return alike and torch.equal(self.transitions.cpu() > 0, other.transitions.cpu() > 0)

    def cloned(self, sources: Mapping[str, str], context: Context) -> Self:
        """The models named by the keys of `sources`, each starting as a copy of its value.

        Those that keep their name keep their ties to each other. The rest get pdfs and transitions of their own.
        """
        numbers: dict[tuple[str | None, int], int] = {}
        hmms, first = {}, 0
        for name, source in sources.items():
            old, owner = self.hmms[source], None if name == source else name
            hmms[name] = [numbers.setdefault((owner, pdf), len(numbers)) for pdf in old.pdfs], first
            first += old.width**2
        transitions = torch.cat([self.transitions[self.hmms[source].span] for source in sources.values()])
        return type(self)(hmms, transitions, self.emission.select([pdf for _, pdf in numbers]), context)

    def updated_transitions(self, counts: Float[Tensor, " transitions"]) -> Float[Tensor, " transitions"]:
        """The M-step. A state that was never left keeps its probabilities."""
        row = np.arange(len(counts))
        for first, width in {(hmm.first_transition, hmm.width) for hmm in self.hmms.values()}:
            row[first : first + width**2] = first + np.arange(width).repeat(width)
        rows = torch.as_tensor(row, device=counts.device)

        def totals(values: Tensor) -> Tensor:
            return torch.zeros_like(values).index_add(0, rows, values)[rows]

        estimate = (counts / totals(counts)).clamp(min=TRANSITION_FLOOR) * (self.transitions > 0)
        return torch.where(totals(counts) > 1e-10, estimate / totals(estimate), self.transitions)
