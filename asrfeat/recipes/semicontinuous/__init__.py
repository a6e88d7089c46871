"""Ferreiros and Pardo, "Preliminary experimentation of different methods for continuous speech recognition in Spanish".

Discrete and semicontinuous HMMs, with generalised triphones, classes of phones and detected pauses, and no grammar.
"""

from asrfeat.recipes.monophones import decoding_lexicon
from asrfeat.recipes.semicontinuous.models import ALWAYS, DETECTED, Models
from asrfeat.recipes.semicontinuous.report import report
from asrfeat.recipes.semicontinuous.settings import Settings
from asrfeat.runs.run import Run
from asrfeat.search.decoder import Search
from asrfeat.search.system import System


def recipe(run: Run) -> None:
    settings = run.settings(Settings, "semicontinuous")
    designs = settings.designs()
    frontend, train, dev, test = run.features()
    models = Models(run, settings, train, dev)
    lexicon = decoding_lexicon(run, train, settings.homophones)

    for design in designs:
        with run.results.timed("train"):
            model, refitted = models.model(design), models.refitted(design)
        pauses = DETECTED if design.pause else ALWAYS
        system = System(run.corpus.sample_rate, frontend, model, lexicon, pauses, Search())
        tuned = run.tune(system, dev)
        system = system.replace(model=refitted, search=tuned.search)
        run.evaluate(design.name, system, test, dev_error_rate=tuned.error_rate)

    run.results.extra["semicontinuous"] = models.findings
    report(run, designs)
