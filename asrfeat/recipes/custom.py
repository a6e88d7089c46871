"""Any front end, with any emission, in any context."""

from asrfeat.runs.run import Run
from asrfeat.stages.emissions import build_trainer
from asrfeat.stages.word_task import recognise_words


def recipe(run: Run) -> None:
    recognise_words(run, "custom", build_trainer(run.config["emission"], "emission"))
