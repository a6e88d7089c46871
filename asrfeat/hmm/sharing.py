"""State-level pronunciation modelling: a phoneme's states borrow from those of the phones that it may become."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from asrfeat.emissions.shared import Shared
from asrfeat.errors import InputError, unknown
from asrfeat.hmm.model import AcousticModel


def shared_model(
    model: AcousticModel,
    weights: Mapping[str, Mapping[str, float]],
    parents: Sequence[int] | None = None,
    frames: Sequence[float] | None = None,
    pooled: bool = False,
) -> AcousticModel:
    """Mix state by state, with `weights[phoneme][phone]` as P(s|b) in Lee and Wellekens's equation 1.

    Where models depend on context, `parents` gives each pdf's monophone pdf. A pdf then borrows all the variants of the
    other phone's state, in proportion to their training `frames`. A `pooled_model` has mixed those already.
    """
    mixtures = [{pdf: 1.0} for pdf in range(model.emission.pdfs)]
    variants = _variants(model, parents, frames)
    for phoneme, phones in weights.items():
        for name in (phoneme, *phones):
            if name not in model.hmms:
                raise unknown("model", name, model.hmms)
            if len(model.hmms[name].pdfs) != len(model.hmms[phoneme].pdfs):
                raise InputError(f"'{phoneme}' cannot share with '{name}', which has another number of states")
        for state, parent in enumerate(model.hmms[phoneme].pdfs):
            for pdf in variants.get(parent, ()):
                mixtures[pdf] = defaultdict(float)
                for phone, weight in phones.items():
                    lender = pdf if phone == phoneme else model.hmms[phone].pdfs[state]
                    shares = {lender: 1.0} if pooled or phone == phoneme else variants[lender]
                    for source, share in shares.items():
                        mixtures[pdf][source] += weight * share
    return model.replace(emission=Shared.of(model.trainable, mixtures))


def pooled_model(model: AcousticModel, parents: Sequence[int], frames: Sequence[float]) -> AcousticModel:
    """Each monophone pdf becomes the mixture of its variants, so that a phone can be lent whatever its context."""
    variants = _variants(model, parents, frames)
    mixtures = [variants.get(pdf, {pdf: 1.0}) for pdf in range(model.emission.pdfs)]
    return model.replace(emission=Shared.of(model.trainable, mixtures))


def _variants(
    model: AcousticModel, parents: Sequence[int] | None, frames: Sequence[float] | None
) -> dict[int, dict[int, float]]:
    """The pdfs under each monophone pdf, with their shares of its frames."""
    variants = defaultdict[int, dict[int, float]](dict)
    for pdf in range(model.emission.pdfs):
        variants[parents[pdf] if parents else pdf][pdf] = frames[pdf] + 1e-3 if frames else 1.0
    totals = {parent: sum(sizes.values()) for parent, sizes in variants.items()}
    return {parent: {pdf: size / totals[parent] for pdf, size in sizes.items()} for parent, sizes in variants.items()}
