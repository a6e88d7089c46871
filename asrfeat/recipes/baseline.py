"""Monophones, with no grammar and with a bigram."""

from asrfeat.runs.run import Run
from asrfeat.stages.evaluation import evaluate, recogniser
from asrfeat.stages.monophones import train_monophones


def recipe(run: Run) -> None:
    features = run.features()
    model = train_monophones(run, features.train)
    mono = evaluate(run, "mono", recogniser(run, features, model), features)
    evaluate(run, "mono-bigram", recogniser(run, features, model, bigram=True), features, mono.system.model)
    run.results.compare("mono-bigram", "mono")
