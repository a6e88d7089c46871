"""Ferreiros and Pardo, "Preliminary experimentation of different methods for continuous speech recognition in Spanish".

Discrete and semicontinuous HMMs, with generalised triphones, classes of phones and detected pauses, and no grammar.
"""

from asrfeat.recipes.semicontinuous.models import GAPS, OPTIONAL, Models
from asrfeat.recipes.semicontinuous.report import report
from asrfeat.recipes.semicontinuous.settings import Settings
from asrfeat.runs.run import Run
from asrfeat.stages.evaluation import evaluate, recogniser
from asrfeat.stages.monophones import decoding_lexicon


def recipe(run: Run) -> None:
    settings = run.settings(Settings, "semicontinuous")
    designs = settings.designs()
    features = run.features()
    models = Models(run, settings, features.train, features.dev)
    lexicon = decoding_lexicon(run, features.train, settings.homophones)

    for design in designs:
        trained = design._replace(only_in_training=False)
        with run.results.timed("train"):
            model = models.model(trained)
            refitted = models.refitted(trained)
        system = recogniser(run, features, model, lexicon, OPTIONAL if design.only_in_training else GAPS[design.gaps])
        evaluate(run, design.name, system, features, refitted)

    run.results.extra["semicontinuous"] = models.findings
    report(run, designs)
