"""Context-independent GMM-HMMs, which most recipes start from."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal

import torch

from asrfeat.emissions.gmm import Gmm
from asrfeat.frontend.speech import Speech
from asrfeat.hmm.acceptor import Pauses
from asrfeat.hmm.em import from_labels
from asrfeat.hmm.examples import Examples
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.topology import SILENCE, Shape, with_silences
from asrfeat.language.lexicon import Lexicon
from asrfeat.runs.run import Run
from asrfeat.runs.settings import checked
from asrfeat.stages.sizes import FIRST_GAUSSIANS, shortest

Homophones = Literal["commonest", "first"]
PAUSES = Pauses()
# While all models are alike, a silence that may stand anywhere learns speech. At first it is kept to the edges.
FIRST_PAUSES = Pauses(initial=[SILENCE], between=[None], final=[SILENCE])


def mixture_limits(run: Run) -> dict[str, float]:
    return {"weight_floor": run.model.weight_floor, "split_frames": run.model.split_frames}


def flat_gmm(run: Run, pdfs: int, speech: Speech) -> Gmm:
    """Every pdf has the mean and variance of all the data."""
    variance, mean = speech.frames.moments()
    alike = torch.stack([mean - variance.sqrt(), mean + variance.sqrt()])
    return Gmm.flat(pdfs, alike, run.model.variance_floor, **mixture_limits(run))


def flat_start(run: Run, shapes: Mapping[str, Shape], speech: Speech) -> AcousticModel:
    return AcousticModel.of(shapes, lambda pdfs: flat_gmm(run, pdfs, speech))


def train_monophones(
    run: Run, speech: Speech, gaussians: int | None = None, lexicon: Lexicon | None = None
) -> AcousticModel:
    """The lexicon's phones, silence and a short pause, trained as configured from the word transcripts."""
    lexicon = run.corpus.lexicon if lexicon is None else lexicon
    gaussians = gaussians or run.model.gaussians
    model = aligning_monophones(run, speech, gaussians, lexicon)
    if run.preset.monophone_hours is None:  # they have their full size already, from all the speech
        return model
    return run.train(model, Examples.of_words(speech, lexicon, PAUSES), gaussians).model


def aligning_monophones(run: Run, speech: Speech, gaussians: int, lexicon: Lexicon) -> AcousticModel:
    """Good enough to align the speech. Where the preset allows, they are small and learn from a part of it."""
    hours = run.preset.monophone_hours
    if hours is not None:
        speech = shortest(speech, lexicon, hours)
        gaussians = min(gaussians, FIRST_GAUSSIANS)
    flat = flat_start(run, with_silences(lexicon.phones, run.model.states), speech)

    def trained(start: AcousticModel) -> AcousticModel:
        if run.training.start == "labels":
            model = from_labels(start, speech, run.corpus.phone_map)
        else:
            model = trained_in_turn(run, start, speech, lexicon, [FIRST_PAUSES])
        return run.train(model, Examples.of_words(speech, lexicon, PAUSES), gaussians).model

    with run.results.timed("train"):
        model = trained(flat)
        if model.scale == 1:
            return model
        # A scale shows only once there are models. Without it, the first passes were too sure of their first guesses.
        return trained(flat.at_scale(model.calibrated(speech.frames).scale))


def trained_in_turn(
    run: Run, model: AcousticModel, speech: Speech, lexicon: Lexicon, steps: Sequence[Pauses]
) -> AcousticModel:
    """The schedule's passes for each of these rules of where silence may stand."""
    for pauses in steps:
        model = run.train(model, Examples.of_words(speech, lexicon, pauses)).model
    return model


def refit(run: Run, model: AcousticModel, examples: Examples) -> AcousticModel:
    """A few more passes, for when dev has made its choices and may join the training data."""
    passes = run.training.refit_passes
    return run.train(model, examples, schedule=replace(run.training, passes=passes)).model if passes else model


def homophones(run: Run) -> Homophones:
    return checked(run.config["homophones"], Homophones, "homophones")


def decoding_lexicon(run: Run, speech: Speech, homophones: Homophones) -> Lexicon:
    """Words that sound alike tie exactly, and the search takes the earlier, so their order decides what is written."""
    lexicon = run.corpus.lexicon
    said = Counter(word for u in speech.outline.utterances for word in u.words)
    order = sorted(lexicon, key=lambda word: -said[word]) if homophones == "commonest" else lexicon
    return Lexicon({word: lexicon[word] for word in order})
