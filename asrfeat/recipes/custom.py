"""Any front end, with any emission, in any context."""

from asrfeat.runs.run import Run
from asrfeat.stages.assembly import assemble
from asrfeat.stages.evaluation import evaluate, word_recogniser


def recipe(run: Run) -> None:
    trainer, materials = assemble(run)
    features, model = trainer.train(materials)
    system = word_recogniser(materials.run, features, model, materials.said)
    evaluate(materials.run, "custom", system, features, None if trainer.refits else model)
