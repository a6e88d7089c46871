"""From a trained model to a test figure: build the recogniser, tune it on dev, refit it with dev, and test it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from asrfeat.emissions.gmm import Gmm
from asrfeat.errors import InputError
from asrfeat.frontend.speech import Speech
from asrfeat.hmm.acceptor import Pauses
from asrfeat.hmm.examples import Examples
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.pause_rates import PauseRates
from asrfeat.language.lexicon import Lexicon, with_probabilities
from asrfeat.runs.features import Features
from asrfeat.runs.run import Run
from asrfeat.runs.tuning import SEARCH_ERRORS, Tuned, tune
from asrfeat.search.options import SearchOptions
from asrfeat.stages.aligned import Said
from asrfeat.stages.monophones import PAUSES, decoding_lexicon, homophones, refit
from asrfeat.stages.testing import References, decode_and_score
from asrfeat.systems.system import System

Sentences = Sequence[Sequence[str]]


class Tested(NamedTuple):
    """A system after its test.

    Attributes:
        system: As it was tested and saved.
        features: Those that it was trained and tested on.
        dev: The words that it recognised in each dev utterance, before dev joined its training.
        test: The words that it recognised in each test utterance.
    """

    system: System
    features: Features
    dev: Sentences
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
    lexicon = run.language.lexicon(lexicon or run.corpus.lexicon, train)
    settings = run.language.settings
    grammar = run.language.grammar(lexicon, text, bigram)
    search = SearchOptions(max_active=settings.max_active if settings and grammar.get("ngram") else None)
    return System(run.corpus.sample_rate, features.frontend, model, lexicon, pauses, search, **grammar)


def word_recogniser(run: Run, features: Features, model: AcousticModel, said: Said, pauses: Pauses = PAUSES) -> System:
    """With the configured order of homophones, and with probabilities for the pronunciations and pauses in `said`.

    A loop of words gets none, since they would upset the order of its homophones.
    """
    system = recogniser(run, features, model, decoding_lexicon(run, features.train, homophones(run)), pauses)
    if not (system.ngram and said):
        return system
    if pauses is PAUSES and isinstance(model.emission, Gmm):  # the weight of their rates was chosen for Gaussians
        pauses = pauses.replace(rates=PauseRates.counted(said.paused, said.unpaused))
    return system.replace(lexicon=with_probabilities(system.lexicon, said.pronunciations), pauses=pauses)


def with_bigram(run: Run, system: System, features: Features) -> System:
    """With a bigram of the training transcripts. In a run with an `lm`, the n-gram decoder takes it."""
    text, settings = features.train.outline.utterances, run.language.settings
    if settings is None:
        return system.replace(**run.language.grammar(system.lexicon, text, bigram=True))
    lexicon = system.lexicon.subset(run.corpus.lexicon)
    ngram = run.language.estimated(lexicon, text, 2)
    search = SearchOptions(max_active=settings.max_active)
    return system.replace(lexicon=lexicon, ngram=ngram, rescoring=None, search=search)


def tune_on_dev(run: Run, system: System, dev: Speech, references: References | None = None) -> Tuned:
    """The search options for a system. The references are the transcripts unless given."""
    given = {u.id: u.words for u in dev.outline.utterances} if references is None else references
    dev = dev.select([row for row, utterance in enumerate(dev.utterances) if given.get(utterance.id)])
    if len(dev.outline) == 0:
        raise InputError("no dev utterance has a transcript, so nothing can be tuned")
    with run.results.timed("decode"):
        tuned = tune(system, dev.frames, [given[u.id] for u in dev.outline.utterances], run.decoding)
    beam = tuned.search.beam
    if beam != run.decoding.beam:
        run.note(f"decoding.beam={run.decoding.beam:g} lost words on dev, so a beam of {beam:g} is used")
    if tuned.search.max_active != system.search.max_active:
        run.note(f"lm.max_active was widened with the beam, to {tuned.search.max_active}")
    if tuned.search_errors >= SEARCH_ERRORS:
        share = f"{tuned.search_errors:.0f}% of the words in a sample of dev"
        run.note(f"the beam of {beam:g} makes search errors: twice that beam finds better paths for {share}")
    return tuned


@dataclass(frozen=True)
class Trial:
    """A system whose search options were tuned on dev. The steps are `tuned`, `refitted` and `tested`.

    Attributes:
        run: Gives the settings, and receives the results.
        system: With the tuned search options.
        features: Of train, dev and test.
        dev_error_rate: In per cent, before any refitting.
        dev_words: The words that were recognised in each dev utterance that has a transcript.
    """

    run: Run
    system: System
    features: Features
    dev_error_rate: float
    dev_words: Sentences = ()

    @staticmethod
    def tuned(run: Run, system: System, features: Features) -> "Trial":
        tuned = tune_on_dev(run, system, features.dev)
        return Trial(run, system.replace(search=tuned.search), features, tuned.error_rate, tuned.words)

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
            source = refit(run, system.model, examples)
        said = text.outline.utterances if text else features.train.outline.utterances + features.dev.outline.utterances
        system = run.language.reestimated(system, said)
        return replace(self, system=system.replace(model=source))

    def tested(self, name: str, **details: Any) -> Tested:
        """Decode the test set, score it and save the system."""
        details = {"dev_error_rate": self.dev_error_rate} | details
        found = decode_and_score(self.run, name, self.system, self.features.test, **details)
        return Tested(self.system, self.features, self.dev_words, [hypothesis.words for hypothesis in found])


def evaluate(
    run: Run,
    name: str,
    system: System,
    features: Features,
    refitted: Examples | AcousticModel | None = None,
) -> Tested:
    """All three steps. A recipe that has something to do in between takes them one by one from `Trial`."""
    return Trial.tuned(run, system, features).refitted(refitted).tested(name)
