"""State-level pronunciation modelling: a phoneme's states borrow from those of the phones that it may become."""

from collections.abc import Mapping

from asrfeat.emissions.shared import Shared
from asrfeat.errors import InputError, unknown
from asrfeat.hmm.model import AcousticModel


def shared_model(model: AcousticModel, weights: Mapping[str, Mapping[str, float]]) -> AcousticModel:
    """Mix state by state, with `weights[phoneme][phone]` as P(s|b) in Lee and Wellekens's equation 1."""
    mixtures = [{pdf: 1.0} for pdf in range(model.emission.pdfs)]
    for phoneme, phones in weights.items():
        for name in (phoneme, *phones):
            if name not in model.hmms:
                raise unknown("model", name, model.hmms)
            if len(model.hmms[name].pdfs) != len(model.hmms[phoneme].pdfs):
                raise InputError(f"'{phoneme}' cannot share with '{name}', which has another number of states")
        for state, pdf in enumerate(model.hmms[phoneme].pdfs):
            mixtures[pdf] = {}
            for phone, weight in phones.items():
                source = model.hmms[phone].pdfs[state]
                mixtures[pdf][source] = mixtures[pdf].get(source, 0.0) + weight
    return model.replace(emission=Shared.of(model.emission, mixtures))
