"""Any encoder under any criterion, for words or for phones."""

from dataclasses import replace

from asrfeat.runs.run import Run
from asrfeat.stages.criteria import build_criterion
from asrfeat.stages.encoders import build_encoder
from asrfeat.stages.neural import NeuralSettings, NeuralTrainer
from asrfeat.stages.phone_task import recognise_phones
from asrfeat.stages.word_task import recognise_words


def recipe(run: Run) -> None:
    settings = run.settings(NeuralSettings, "neural")
    encoder = build_encoder(run.config["encoder"], "encoder")
    criterion = build_criterion(run.config["criterion"], "criterion")
    recognise = recognise_words if settings.task == "words" else recognise_phones
    recognise(run, "neural", NeuralTrainer(encoder, criterion, settings))
    if settings.control and settings.auxiliary != "none":
        recognise(run, "control", NeuralTrainer(encoder, criterion, replace(settings, auxiliary="none")))
        run.results.compare("neural", "control")
