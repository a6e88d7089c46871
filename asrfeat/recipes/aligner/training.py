"""An aligner from nothing: monophones, with small mixtures for the boundaries and larger ones for the words."""

from collections.abc import Sequence
from dataclasses import replace

from asrfeat.alignment.aligner import Aligner, Timing
from asrfeat.corpus.records import Utterance
from asrfeat.frontend.base import Chain, FrontEnd
from asrfeat.frontend.level import Level
from asrfeat.frontend.mfcc import Mfcc
from asrfeat.frontend.silences import Shortener
from asrfeat.frontend.speech import Reader, Speech, extract, read_waveform
from asrfeat.frontend.voiced import SpeechNormalise
from asrfeat.hmm.acceptor import Pauses
from asrfeat.hmm.em import require_speech
from asrfeat.hmm.examples import Examples
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.topology import SILENCE, Shape, left_to_right, silence
from asrfeat.recipes.aligner.bootstrap import blunt_model
from asrfeat.recipes.aligner.settings import Settings
from asrfeat.runs.run import Run
from asrfeat.search.options import SearchOptions
from asrfeat.stages.monophones import FIRST_PAUSES, flat_start, trained_in_turn
from asrfeat.stages.sizes import shortest

PAUSES = Pauses(between=[None, SILENCE])  # a one-frame pause would take the closures of stops
SEARCH = SearchOptions(lm_weight=10.0, penalty=-10.0, beam=150.0)  # for `transcribe`, and not tuned
FIRST_HOURS = 0.25  # of the shortest utterances, which the flat start is made on
FIRST_ROUNDS = 2  # of the schedule, in each of its two steps


def from_utterances(run: Run, settings: Settings, utterances: Sequence[Utterance], rate: int) -> Aligner:
    frontend, speech = _features(run, utterances, rate)
    examples = Examples.of_words(speech, run.corpus.lexicon, PAUSES)
    run.skip("train", (speech := examples.speech).skipped)
    require_speech(speech)
    short = shortest(speech, run.corpus.lexicon, FIRST_HOURS)
    steps = [FIRST_PAUSES] * FIRST_ROUNDS + [PAUSES] * FIRST_ROUNDS
    model = trained_in_turn(run, flat_start(run, _shapes(run), speech), short, run.corpus.lexicon, steps)
    return _finished(run, settings, rate, frontend, model, examples)


def from_ends(run: Run, settings: Settings, recordings: Sequence[Utterance], rate: int) -> Aligner:
    """A rough one, from long recordings."""
    read = Shortener(read_waveform)
    frontend, speech = _features(run, recordings, rate, read)
    level = extract(Level(*run.framing), speech.utterances, rate, run.device, read).frames
    with run.results.timed("train"):
        blunt, ends = blunt_model(speech, run.corpus.lexicon, level)
    model = flat_start(run, _shapes(run), speech)
    sources = [blunt.hmms[name].pdfs[0] for name, hmm in model.hmms.items() for _ in hmm.pdfs]
    model = run.train(model.replace(emission=blunt.trainable.select(sources)), ends).model
    return _finished(run, settings, rate, frontend, model, ends, settings.gaussians)


def _finished(
    run: Run,
    settings: Settings,
    rate: int,
    frontend: FrontEnd,
    model: AcousticModel,
    examples: Examples,
    gaussians: int | None = None,
) -> Aligner:
    """Larger mixtures learn the neighbours of a phone too, which blurs its boundaries."""
    model = small = run.train(model, examples, settings.gaussians).model
    if (gaussians := gaussians or run.model.gaussians) > settings.gaussians:
        model = run.train(small, examples, gaussians, replace(run.training, method="viterbi")).model
    timing = Timing(small, settings.scale, settings.onset, settings.offset)
    return Aligner(rate, frontend, model, run.corpus.lexicon, PAUSES, SEARCH, timing)


def _shapes(run: Run) -> dict[str, Shape]:
    return {phone: left_to_right(run.model.states) for phone in run.corpus.lexicon.phones} | {SILENCE: silence()}


def _features(
    run: Run, utterances: Sequence[Utterance], rate: int, read: Reader = read_waveform
) -> tuple[FrontEnd, Speech]:
    """Where the front end gives the energy, pauses have no say in the normalisation."""
    with run.results.timed("features"):
        speech = extract(run.frontend, utterances, rate, run.device, read)
        run.skip("train", speech.skipped)
        require_speech(speech)
        first = next(iter(Chain([run.frontend])), None)
        normalise = run.normalise
        if normalise is None:
            return run.frontend, speech
        if isinstance(first, Mfcc):
            normalise = SpeechNormalise(normalise.by, normalise.variance, normalise.prior_frames, energy=first.cepstra)
        normalise = normalise.fitted(speech.frames)
        return Chain([run.frontend, normalise]), speech.through(normalise)
