"""Hermansky and Jain, "Band-independent speech-event categories for TRAP based ASR", Tables 2 and 3."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Annotated, Literal

from annotated_types import MinLen

from asrfeat.frontend.affine import whitening
from asrfeat.frontend.base import Chain, Concat, FrontEnd
from asrfeat.frontend.cepstra import to_cepstra, to_critical_bands
from asrfeat.frontend.deltas import Deltas
from asrfeat.frontend.normalise import Normalise
from asrfeat.frontend.patterns import check_context
from asrfeat.frontend.rasta import learn_rasta
from asrfeat.frontend.wiener import WienerBands
from asrfeat.hmm.model import AcousticModel
from asrfeat.runs.features import Features
from asrfeat.runs.run import Run
from asrfeat.stages.evaluation import Trial, recogniser
from asrfeat.stages.monophones import train_monophones
from asrfeat.stages.noisy_tests import NoiseSettings, NoisyCorpus
from asrfeat.stages.phone_times import find_phone_times
from asrfeat.stages.traps import Count, TandemSettings, Traps, elsewhere
from asrfeat.stages.whole_words import WholeWords, train_whole_words, word_lexicon

Name = Literal["mfcc", "robust", "whitened", "robust+trap", "robust+utrap", "robust+utrap-sequential"]
ESTIMATORS = "trap", "utrap", "utrap-sequential"
PAIRS = (
    ("robust", "mfcc"),
    ("whitened", "robust"),
    *((f"robust+{name}", baseline) for name in ESTIMATORS for baseline in ("robust", "whitened")),
)
WHITENING_UTTERANCES = 1000  # of the networks' corpus, at most


@dataclass(frozen=True)
class Settings(NoiseSettings):
    """The `utrap_noise` section of the config.

    Attributes:
        systems: Those to train and test.
        words: The sizes of the whole-word models.
        mel_bands: The number of mel bands.
        cepstra: The number of cepstra, from c0 upwards.
        oversubtraction: The Wiener filter removes this many times the estimated noise.
        attenuation: The most that the filter lowers any bin by, in dB.
        dynamic_range: Each band is floored this many dB under its mean.
        rasta_taps: The length of the learnt RASTA filter, in frames.
        rasta_discriminants: The number of discriminants that the filter is made from.
        network_copies: The number of noisy copies of the training set that the networks learn from.
    """

    systems: Annotated[list[Name], MinLen(1)]
    words: WholeWords
    mel_bands: Count
    cepstra: Count
    oversubtraction: float
    attenuation: float
    dynamic_range: float
    rasta_taps: int
    rasta_discriminants: Count
    network_copies: Count


def recipe(run: Run) -> None:
    settings = run.settings(Settings, "utrap_noise")
    tandem = run.settings(TandemSettings, "tandem")
    noisy = NoisyCorpus(run, settings)
    lexicon = word_lexicon(run)
    for name, features in feature_sets(run, settings, tandem, noisy):
        model = train_whole_words(run, features.train, lexicon, settings.words)
        trial = Trial.tuned(run, recogniser(run, features, model, lexicon), features).refitted()
        noisy.evaluate(name, trial.system, dev_error_rate=trial.dev_error_rate)
    noisy.report(PAIRS)


def feature_sets(
    run: Run, settings: Settings, tandem: TandemSettings, noisy: NoisyCorpus
) -> Iterator[tuple[str, Features]]:
    """All are normalised in the same way, so that none gains by normalisation alone."""
    estimators = [name for name in ESTIMATORS if f"robust+{name}" in settings.systems]
    wiener = WienerBands(settings.mel_bands, settings.oversubtraction, settings.attenuation, settings.dynamic_range)
    transform = to_cepstra(settings.mel_bands, settings.cepstra).to(run.device)
    check_context(settings.rasta_taps)
    if estimators:
        tandem.check(run, estimators)
    if "mfcc" in settings.systems:
        yield "mfcc", run.normalised(noisy.features(run.frontend))
    if set(settings.systems) == {"mfcc"}:
        return

    def aligner() -> tuple[AcousticModel, Features]:
        clean = run.features()
        return train_monophones(run, clean.train), clean

    # The terminal's side.
    times = find_phone_times(run, aligner)
    bands = noisy.features(Chain([wiener, Normalise("utterance", variance=False)]))
    labels = times.labels(bands.train)
    rasta = learn_rasta(bands.train.frames, labels, settings.rasta_taps, settings.rasta_discriminants)
    cepstra = bands.through(Chain([rasta, transform]))
    if "robust" in settings.systems:
        yield "robust", run.normalised(cepstra.through(Deltas()))
    if not (estimators or "whitened" in settings.systems):
        return

    # The server's side has only the cepstra. Its networks hear other mixtures than the word models do.
    rebuild = to_critical_bands(settings.mel_bands, settings.cepstra, tandem.bands, run.corpus.sample_rate)
    learner = noisy
    dev = cepstra.dev
    if tandem.corpus is not None:
        other, times = elsewhere(run, tandem.corpus)
        learner = NoisyCorpus(other, settings)
        dev = learner.dev(cepstra.frontend)
    remixed = Features(Chain([]), learner.remixed(cepstra.frontend, settings.network_copies), dev, cepstra.test)
    sample = remixed.train.select(remixed.train.frames.sampled_rows(WHITENING_UTTERANCES))

    def whitened(stage: FrontEnd) -> Features:
        """The principal components are those of the networks' corpus, as the paper's are TIMIT's."""
        normalised = run.normalised(cepstra._replace(frontend=Chain([])).through(stage))
        white = normalised.through(whitening(sample.through(normalised.frontend).frames))
        return white._replace(frontend=Chain([cepstra.frontend, white.frontend]))

    if "whitened" in settings.systems:
        yield "whitened", whitened(Deltas())
    if estimators:
        traps = Traps(learner.run, replace(tandem, corpus=None), remixed.through(rebuild.to(run.device)), times)
        for name in estimators:
            yield f"robust+{name}", whitened(Concat([Deltas(), traps.tandem(name).frontend]))
        traps.report()
