"""A GMM-HMM for each word, in the shape that ETSI prescribed for the Aurora tasks."""

from dataclasses import dataclass
from typing import Annotated

import torch
from annotated_types import Ge, Le
from pydantic import ConfigDict, with_config

from asrfeat.frontend.speech import Speech
from asrfeat.hmm.examples import Examples
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.topology import SILENCE, with_silences
from asrfeat.language.lexicon import Lexicon
from asrfeat.runs.run import Run
from asrfeat.stages.monophones import FIRST_PAUSES, PAUSES, flat_start


@with_config(ConfigDict(extra="forbid"))
@dataclass(frozen=True)
class WholeWords:
    """The shape of the word models.

    Attributes:
        states: Emitting states in a word's HMM.
        gaussians: The most Gaussians in a state of a word.
        silence_gaussians: The most Gaussians in a state of silence.
    """

    states: Annotated[int, Ge(1), Le(64)] = 16
    gaussians: Annotated[int, Ge(1)] = 3
    silence_gaussians: Annotated[int, Ge(1)] = 6


def word_lexicon(run: Run) -> Lexicon:
    """Each training word is its own unit, in brackets so that none is taken for a pause."""
    words = {word for utterance in run.corpus.train for word in utterance.words}
    return Lexicon({word: [([f"[{word}]"], 1.0)] for word in sorted(words)})


def train_whole_words(run: Run, speech: Speech, lexicon: Lexicon, shape: WholeWords) -> AcousticModel:
    """Train from a flat start. The mixtures of silence then grow further than those of the words."""
    model = flat_start(run, with_silences(lexicon.phones, shape.states), speech)
    model = run.train(model, Examples.of_words(speech, lexicon, FIRST_PAUSES)).model
    examples = Examples.of_words(speech, lexicon, PAUSES)
    trained = run.train(model, examples, shape.gaussians)
    silence_pdfs = list(model.hmms[SILENCE].pdfs)
    while True:
        occupancy = torch.full_like(trained.sums.occupancy, -1)  # too little for any word's state to be split
        occupancy[silence_pdfs] = trained.sums.occupancy[silence_pdfs]
        grown = trained.model.trainable.grown(shape.silence_gaussians, occupancy)
        if grown is trained.model.emission:
            return trained.model
        trained = run.train(trained.model.replace(emission=grown), examples)
