"""From a trained model to a test figure: build the recogniser, tune it on dev, refit it with dev, and test it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from asrfeat.frontend.speech import Speech
from asrfeat.hmm.acceptor import Pauses
from asrfeat.hmm.examples import Examples
from asrfeat.hmm.model import AcousticModel
from asrfeat.language.lexicon import Lexicon
from asrfeat.runs.run import Features, Run
from asrfeat.search.graph_decoder import SearchOptions
from asrfeat.stages.monophones import PAUSES, refit
from asrfeat.systems.system import System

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
    """An untuned recogniser of words, with the run's `lm`. Where none is chosen, it has a loop or a `bigram`."""
    text = features.train.outline.utterances
    train = [u for u in text if u.id not in run.results.skipped["train"]]
    lexicon, settings = run.language.lexicon(lexicon or run.corpus.lexicon, train), run.language.settings
    grammar = run.language.grammar(lexicon, text, bigram)
    search = SearchOptions(max_active=settings.max_active if settings and grammar.get("ngram") else None)
    return System(run.corpus.sample_rate, features.frontend, model, lexicon, pauses, search, **grammar)


def with_bigram(run: Run, system: System, features: Features) -> System:
    """With a bigram of the training transcripts. In a run with an `lm`, the n-gram decoder takes it."""
    text, settings = features.train.outline.utterances, run.language.settings
    if settings is None:
        return system.replace(**run.language.grammar(system.lexicon, text, bigram=True))
    lexicon = system.lexicon.subset(run.corpus.lexicon)
    ngram, search = run.language.estimated(lexicon, text, 2), SearchOptions(max_active=settings.max_active)
    return system.replace(lexicon=lexicon, ngram=ngram, rescoring=None, search=search)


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
        already. A model of the transcripts is estimated again, from `text` or else from train and dev.
        """
        run, system, features = self.run, self.system, self.features
        if not run.training.refit_passes:
            return self
        if not isinstance(source, AcousticModel):
            examples = source or Examples.of_words(features.train + features.dev, system.lexicon, system.pauses)
            source = refit(run, system.model, examples, self.beam)
        said = text.outline.utterances if text else features.train.outline.utterances + features.dev.outline.utterances
        system = run.language.reestimated(system, said)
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
