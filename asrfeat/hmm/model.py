"""A set of HMMs with their parameters."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import torch
from jaxtyping import Bool, Float
from torch import Tensor

from asrfeat.acoustic.encoded import AfterEncoding, has_body
from asrfeat.acoustic.scale import ORDINARY, divided, measure_scale
from asrfeat.acoustic.scorer import Scorer
from asrfeat.emissions.base import Emission
from asrfeat.errors import InputError
from asrfeat.frontend.frames import Frames
from asrfeat.hmm.context import Context, Independent
from asrfeat.hmm.topology import Shape
from asrfeat.kernels.ragged import offsets
from asrfeat.kernels.uploads import uploaded
from asrfeat.kernels.values import Scores
from asrfeat.parts.part import Part

FIRST_SKIP = 0.2  # the probability of a new jump over a state, before it is trained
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
    """HMMs, and the scorer of their states.

    Args:
        hmms: for each model's name, the pdfs of its states and where its matrix starts in `transitions`.
        transitions: the probabilities of all the matrices, row after row.
        emission: scores the pdfs. It is an `Emission` where EM has trained it, or else a network.
        context: says which model a unit takes between its neighbours.
        scale: what the scorer's scores are divided by, to have the standard units of `acoustic.scale`.
    """

    def __init__(
        self,
        hmms: Mapping[str, tuple[Sequence[int], int]],
        transitions: Float[Tensor, " transitions"],
        emission: Scorer,
        context: Context,
        scale: float = 1.0,
    ) -> None:
        super().__init__()
        if not 0 < scale < math.inf:
            raise InputError(f"the scale of a model's scores cannot be {scale}")
        self.hmms = {name: hmm if type(hmm) is Hmm else Hmm(tuple(hmm[0]), hmm[1]) for name, hmm in hmms.items()}
        self.transitions, self.emission, self.context, self.scale = transitions, emission, context, scale
        existing_pdfs, transition_count = set(range(emission.pdfs)), len(transitions)
        for name, (pdfs, first) in self.hmms.items():
            has_matrix = 0 <= first <= transition_count - (len(pdfs) + 2) ** 2
            if not (pdfs and existing_pdfs.issuperset(pdfs) and has_matrix):
                raise InputError(f"the model '{name}' uses pdfs or transitions that do not exist")

    @classmethod
    def of(cls, shapes: Mapping[str, Shape], emission: Callable[[int], Emission]) -> Self:
        """Context-independent models. `emission` is given the number of pdfs that they need."""
        states = {name: len(shape.transitions) - 2 for name, shape in shapes.items() if not shape.tied_to}
        bounds = offsets(list(states.values())).tolist()
        pdfs = {name: tuple(range(first, first + states[name])) for name, first in zip(states, bounds, strict=False)}
        firsts = offsets([shape.transitions.size for shape in shapes.values()]).tolist()
        hmms = {
            name: (tuple(pdfs[other][state] for other, state in shape.tied_to) or pdfs[name], first)
            for (name, shape), first in zip(shapes.items(), firsts, strict=False)
        }
        built = emission(bounds[-1])
        transitions = np.concatenate([shape.transitions.ravel() for shape in shapes.values()])
        return cls(hmms, torch.as_tensor(transitions, device=next(built.buffers()).device), built, Independent())

    def scores(self, features: Frames) -> Scores:
        """In standard units. They may be left for the search to compute on demand."""
        return divided(self.emission.scores(features), self.scale)

    def table(self, features: Frames) -> Scores:
        """The same, with every pdf scored at every frame."""
        return divided(self.emission.table(features), self.scale)

    def encoded(self, features: Frames) -> tuple[Self, Frames]:
        """A model and frames that give the same scores, with a network's body run already."""
        if not has_body(self.emission):
            return self, features
        return self.replace(emission=AfterEncoding(self.emission)), self.emission.encode(features)

    def at_scale(self, scale: float) -> Self:
        return self.replace(emission=self.emission.at_scale(scale), scale=scale)

    def calibrated(self, features: Frames, tolerance: float = 1.0) -> Self:
        """With the scale that is measured on these features. One within a factor `tolerance` of 1 is taken as 1."""
        scale = measure_scale(self.emission, features) or self.scale
        return self.at_scale(1.0 if 1 / tolerance <= scale <= tolerance else scale)

    def recalibrated(self, features: Frames) -> Self:
        """After a pass of training. The scale is held, unless the scores have come to spread far more widely.

        Scores that spread too little are left alone, since all do so for some passes after a flat start.
        """
        measured = self.calibrated(features)
        return measured if measured.scale > ORDINARY * self.scale else self

    @property
    def trainable(self) -> Emission:
        """The scorer, for a step that needs EM."""
        if not isinstance(self.emission, Emission):
            raise InputError(f"this step trains by EM, which a {self.emission.kind} cannot do")
        return self.emission

    def matrix(self, name: str) -> Float[Tensor, "states+2 states+2"]:
        hmm = self.hmms[name]
        return self.transitions[hmm.span].view(hmm.width, hmm.width)

    @property
    def parameter_count(self) -> int:
        return self.emission.parameter_count + int(self.transitions.count_nonzero())

    @cached_property
    def has_transition(self) -> Bool[np.ndarray, " transitions"]:
        return (self.transitions > 0).cpu().numpy()

    @cached_property
    def skips(self) -> dict[str, int]:
        """The transition from the entry to the exit, of each model that can be passed in no time."""
        tees = {name: hmm.first_transition + hmm.width - 1 for name, hmm in self.hmms.items()}
        return {name: number for name, number in tees.items() if self.has_transition[number]}

    def has_shape_of(self, other: "AcousticModel") -> bool:
        """Whether graphs that were compiled for the other serve this one too."""
        alike = self.context is other.context and self.hmms == other.hmms
        return alike and np.array_equal(self.has_transition, other.has_transition)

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
        return type(self)(hmms, transitions, self.trainable.select([pdf for _, pdf in numbers]), context, self.scale)

    def with_skips(self) -> Self:
        """Each state may also jump over the next. One that can already is left as it is."""
        transitions = self.transitions.clone()
        for first, width in {(hmm.first_transition, hmm.width) for hmm in self.hmms.values()}:
            matrix = transitions[first : first + width**2].view(width, width)
            for state in range(1, width - 2):
                if matrix[state, state + 2] == 0:
                    matrix[state] *= 1 - FIRST_SKIP
                    matrix[state, state + 2] = FIRST_SKIP
        return self.replace(transitions=transitions)

    def updated_transitions(self, counts: Float[Tensor, " transitions"]) -> Float[Tensor, " transitions"]:
        """The M-step. A state that was never left keeps its probabilities."""
        row = np.arange(len(counts))
        for first, width in {(hmm.first_transition, hmm.width) for hmm in self.hmms.values()}:
            row[first : first + width**2] = first + np.arange(width).repeat(width)
        rows = uploaded(row, counts.device)

        def totals(values: Tensor) -> Tensor:
            return torch.zeros_like(values).index_add(0, rows, values)[rows]

        estimate = (counts / totals(counts)).clamp(min=TRANSITION_FLOOR) * (self.transitions > 0)
        return torch.where(totals(counts) > 1e-10, estimate / totals(estimate), self.transitions)
