"""Word recognition with whatever a trainer makes."""

from asrfeat.runs.run import Run
from asrfeat.stages.assembly import assemble
from asrfeat.stages.evaluation import evaluate, word_recogniser
from asrfeat.stages.options import Trainer


def recognise_words(run: Run, name: str, trainer: Trainer) -> None:
    materials = assemble(run, trainer)
    features, model, pauses = trainer.train(materials)
    system = word_recogniser(materials.run, features, model, materials.said, pauses)
    evaluate(materials.run, name, system, features, None if trainer.refits else model)
