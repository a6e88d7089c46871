"""The phone error rate of any front end, with any emission, in any context."""

from asrfeat.runs.run import Run
from asrfeat.stages.emissions import build_trainer
from asrfeat.stages.phone_task import recognise_phones


def recipe(run: Run) -> None:
    recognise_phones(run, "phones", build_trainer(run.config["emission"], "emission"))
