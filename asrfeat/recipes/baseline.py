"""Monophones, with no grammar or the run's `lm`, and with a bigram."""

from asrfeat.runs.run import Run
from asrfeat.stages.evaluation import Trial, recogniser, with_bigram
from asrfeat.stages.monophones import train_monophones


def recipe(run: Run) -> None:
    features = run.divided().features()
    system = recogniser(run, features, train_monophones(run, features.train))
    bigram_system = with_bigram(run, system, features)
    loop = Trial.tuned(run, system, features)
    bigram = Trial.tuned(run, bigram_system, features)
    mono = loop.refitted().tested("mono")
    bigram.refitted(mono.system.model).tested("mono-bigram")
    run.results.compare("mono-bigram", "mono")
