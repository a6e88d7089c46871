"""From a trained model to a test figure: build the recogniser, tune it on dev, refit it with dev, and test it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from asrfeat.frontend.speech import Speech
from asrfeat.hmm.examples import Examples
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.network import Pauses
from asrfeat.language.bigram import Bigram, estimate_bigram
from asrfeat.language.lexicon import Lexicon
from asrfeat.runs.run import Features, Run
from asrfeat.search.decoder import Search
from asrfeat.search.system import System
from asrfeat.stages.monophones import PAUSES, refit

Sentences = Sequence[Sequence[str]]


class Tested(NamedTuple):
    system: System
    features: Features
    dev: Sentences  # what it heard in each dev utterance, before dev joined its training
    test: Sentences


def recogniser(
    run: Run,
    features: Features,
    model: AcousticModel,
    lexicon: Lexicon | None = None,
    pauses: Pauses = PAUSES,
    bigram: bool = False,
) -> System:
    """An untuned recogniser of words: with no grammar, or with a bigram of the training transcripts."""
    lexicon = run.corpus.lexicon if lexicon is None else lexicon
    grammar = _bigram(features.train, lexicon) if bigram else None
    return System(run.corpus.sample_rate, features.frontend, model, lexicon, pauses, Search(), grammar)


@dataclass(frozen=True)
class Trial:
    """A system whose search dev has chosen."""

    run: Run
    system: System
    features: Features
    dev_error_rate: float
    dev_words: Sentences = ()
    beam: float = 1.0  # scales the run's beams, for an emission whose scores spread less than a GMM's

    @staticmethod
    def tuned(run: Run, system: System, features: Features, beam: float = 1.0) -> "Trial":
        search, error_rate, words = run.tune(system, features.dev, beam=beam)
        return Trial(run, system.replace(search=search), features, error_rate, words, beam)

    def refitted(self, source: Examples | AcousticModel | None = None, text: Speech | None = None) -> "Trial":
        """Now dev may join the training data, if the run has `refit_passes`.

        `source` is the examples to refit on, by default the words of train and dev, or a model that is refitted
        already. A bigram is estimated again, from `text` or else from train and dev.
        """
        run, system, features = self.run, self.system, self.features
        if not run.training.refit_passes:
            return self
        if not isinstance(source, AcousticModel):
            examples = source or Examples.of_words(features.train + features.dev, system.lexicon, system.pauses)
            source = refit(run, system.model, examples, self.beam)
        if system.bigram is not None:
            system = system.replace(bigram=_bigram(text or (features.train, features.dev), system.lexicon))
        return replace(self, system=system.replace(model=source))

    def tested(self, name: str, **details: Any) -> Tested:
        """Decode the test set, score it and save the system."""
        heard = self.run.evaluate(name, self.system, self.features.test, dev_error_rate=self.dev_error_rate, **details)
        return Tested(self.system, self.features, self.dev_words, [hypothesis.words for hypothesis in heard])


def evaluate(
    run: Run,
    name: str,
    system: System,
    features: Features,
    refitted: Examples | AcousticModel | None = None,
    beam: float = 1.0,
) -> Tested:
    """All three steps. A recipe that has something to do in between takes them one by one from `Trial`."""
    return Trial.tuned(run, system, features, beam).refitted(refitted).tested(name)


def _bigram(text: Speech | Sequence[Speech], lexicon: Lexicon) -> Bigram:
    parts = [text] if isinstance(text, Speech) else text
    return estimate_bigram([u.words for part in parts for u in part.utterances if u.words], list(lexicon))
