"""Generalised triphones: each context seen in training has a model, which it may share with others of its phone."""

import logging
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from asrfeat.corpus.records import Gender
from asrfeat.emissions.tables import Tables
from asrfeat.hmm.clustering import Counts, cluster
from asrfeat.hmm.context import Context
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.topology import SILENCE

log = logging.getLogger(__name__)


class Triphones(Context, kind="generalised_triphones"):
    """Each listed triphone has a named model. Any other triphone, and every silence, uses its unit's own model.

    Args:
        models: `models[unit][left][right]` is the name of a model.
        silences: The units that are silences. As neighbours they are all alike.
    """

    def __init__(self, models: Mapping[str, Mapping[str, Mapping[str, str]]], silences: Sequence[str]) -> None:
        self.models = models
        self.silences = tuple(silences)

    @classmethod
    def of(cls, names: Mapping[tuple[str, str, str], str], silences: Sequence[str]) -> "Triphones":
        """From the model of each (left, unit, right)."""
        models: dict[str, dict[str, dict[str, str]]] = {}
        for (left, unit, right), name in names.items():
            models.setdefault(unit, {}).setdefault(left, {})[right] = name
        return cls(models, silences)

    @classmethod
    def occurring(cls, sequences: Iterable[Sequence[str]], silences: Sequence[str]) -> "Triphones":
        """A model for every triphone of these utterances."""
        neighbour = cls({}, silences).neighbour
        seen = set()
        for units in sequences:
            around = [neighbour(unit) for unit in (None, *units, None)]
            seen |= {(around[i], unit, around[i + 2]) for i, unit in enumerate(units) if unit not in silences}
        return cls.of({triphone: "{}-{}+{}".format(*triphone) for triphone in sorted(seen)}, silences)

    @property
    def names(self) -> dict[tuple[str, str, str], str]:
        return {
            (left, unit, right): name
            for unit, lefts in self.models.items()
            for left, rights in lefts.items()
            for right, name in rights.items()
        }

    def model(self, left: str, unit: str, right: str, gender: Gender | None) -> str:
        try:
            return self.models[unit][left].get(right, unit)
        except KeyError:
            return unit

    def neighbour(self, unit: str | None) -> str:
        return SILENCE if unit is None or unit in self.silences else unit

    def clustered(
        self, model: AcousticModel, counts: Float[Tensor, "pdfs streams codewords"], size: int
    ) -> "Triphones":
        """Merge triphones of the same phone into `size` models, given the codeword counts of the model's pdfs."""
        names = self.names
        phones = [unit for _, unit, _ in names]
        if len(names) < size:
            log.warning("only %d triphones occur, so there are that many clusters and not %d", len(names), size)
        elif len(set(phones)) > size:
            log.warning("each of the %d phones needs a cluster, so there are more than %d", len(set(phones)), size)
        labels = cluster(model_counts(model, counts, names.values()), size, phones)
        return self.of({key: f"{key[1]}#{label}" for key, label in zip(names, labels, strict=True)}, self.silences)


def model_counts(model: AcousticModel, counts: Float[Tensor, "pdfs streams codewords"], names: Iterable[str]) -> Counts:
    """The counts of some models, which must have the same number of states."""
    return counts[counts.new_tensor([model.hmms[name].pdfs for name in names]).long()].flatten(1, 2).cpu().numpy()


def with_triphones(independent: AcousticModel, context: Triphones) -> AcousticModel:
    """Add the context's models, each a copy of its phone's.

    With table emissions, the phone's pdfs become the parents of the copies, and so go on learning from their frames.
    """
    sources = {name: name for name in independent.hmms} | {name: unit for (_, unit, _), name in context.names.items()}
    model = independent.cloned(sources, context)
    if not isinstance(model.emission, Tables):
        return model
    parents = np.arange(model.emission.pdfs)
    for name, unit in sources.items():
        parents[list(model.hmms[name].pdfs)] = model.hmms[unit].pdfs
    emission = model.emission.replace(parents=torch.as_tensor(parents, device=model.transitions.device))
    return model.replace(emission=emission)


def with_pooled_transitions(
    model: AcousticModel, counts: Float[Tensor, " transitions"], frames: float
) -> AcousticModel:
    """Smooth the triphones' transitions towards their phone's.

    A phone's transitions are estimated from its triphones' counts too. Each triphone then gets `frames` frames of them.
    """
    if not isinstance(model.context, Triphones):
        return model
    phones = {name: unit for (_, unit, _), name in model.context.names.items()}
    spans = [(model.hmms[name].span, model.hmms[unit].span) for name, unit in phones.items()]
    counts = counts.clone()
    for triphone, phone in spans:
        counts[phone] += counts[triphone]
    pooled = model.updated_transitions(counts)
    for triphone, phone in spans:
        counts[triphone] += frames * pooled[phone]
    return model.replace(transitions=model.updated_transitions(counts))
