"""Any front end, with any emission, in any context."""

from asrfeat.runs.run import Run
from asrfeat.stages.assembly import assemble
from asrfeat.stages.emissions import evaluate_emission


def recipe(run: Run) -> None:
    teacher, emission, features = assemble(run)
    evaluate_emission(teacher, "custom", emission, features)
