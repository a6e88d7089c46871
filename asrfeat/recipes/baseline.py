"""Monophones, with no grammar and with a bigram."""

from asrfeat.runs.run import Run
from asrfeat.stages.evaluation import Trial, recogniser
from asrfeat.stages.monophones import train_monophones


def recipe(run: Run) -> None:
    features = run.features()
    model = train_monophones(run, features.train)
    loop, bigram = (Trial.tuned(run, recogniser(run, features, model, bigram=own), features) for own in (False, True))
    mono = loop.refitted().tested("mono")
    bigram.refitted(mono.system.model).tested("mono-bigram")
    run.results.compare("mono-bigram", "mono")
