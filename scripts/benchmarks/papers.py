"""A Baum-Welch pass with semicontinuous and with HMM2 emissions, against our own torch reference."""

from functools import partial

from asrfeat.emissions.codebook import train_codebook
from asrfeat.emissions.discrete import Discrete
from asrfeat.emissions.hmm2 import Hmm2
from asrfeat.emissions.semicontinuous import Semicontinuous
from asrfeat.emissions.tables import Smoothing
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.frequency_filter import Subvectors
from asrfeat.hmm.compile import Compiled
from asrfeat.hmm.em import Schedule, expect, maximise, train
from asrfeat.hmm.examples import Examples
from asrfeat.hmm.model import AcousticModel
from asrfeat.kernels import use
from benchmarks.race import Races, threaded
from benchmarks.tasks import baseline, speech

UTTERANCES = 60


def one_pass(kernels: str, model: AcousticModel, graphs: Compiled, frames: Frames, beam: float) -> float:
    with use(kernels):
        sums = expect(model, graphs, frames, Schedule(beam=beam))
        maximise(model, sums)
    return float(sums.log_likelihood.sum() / len(frames.values))


def run(races: Races) -> None:
    system = baseline("an4")
    pdfs = system.model.emission.pdfs
    cepstra = speech("an4", "train").select(range(UTTERANCES))
    subvectors = cepstra.through(Subvectors(13, False))
    discrete = Discrete.flat(pdfs, train_codebook(cepstra.frames.values, 3, 256), Smoothing())
    semicontinuous = Semicontinuous.of(discrete, cepstra.frames.values, Smoothing())
    hmm2 = Hmm2.flat(pdfs, subvectors.frames.values, 13)
    tasks = ("Semicontinuous", semicontinuous, cepstra, 100.0), ("HMM2", hmm2, subvectors, 200.0)
    for name, emission, data, beam in tasks:
        examples = Examples.of_words(data, system.lexicon, system.pauses)
        model = train(system.model.replace(emission=emission), examples, Schedule(), 4).model
        task = model, examples.compile(model), data.frames, beam
        ours, reference = (partial(one_pass, kernels, *task) for kernels in ("numba", "reference"))
        contenders = threaded("ours", ours), threaded("our reference", reference)
        races.run(f"{name} pass", *contenders, lambda a, b: abs(a - b) < 1e-3)
