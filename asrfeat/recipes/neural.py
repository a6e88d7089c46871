"""Any encoder under any criterion, for words or for phones."""

from dataclasses import replace

from asrfeat.runs.presets import for_preset
from asrfeat.runs.run import Run
from asrfeat.runs.settings import build
from asrfeat.stages.criteria import Connectionist, build_criterion
from asrfeat.stages.encoders import build_encoder
from asrfeat.stages.neural import NeuralSettings, NeuralTrainer
from asrfeat.stages.phone_task import recognise_phones
from asrfeat.stages.spelling_task import recognise_by_spelling
from asrfeat.stages.word_task import recognise_words


def recipe(run: Run) -> None:
    settings = build(NeuralSettings, for_preset(run.config["neural"], run.preset), "neural")
    encoder = build_encoder(for_preset(run.config["encoder"], run.preset), "encoder")
    criterion = build_criterion(run.config["criterion"], "criterion")
    recognise = recognise_words if settings.task == "words" else recognise_phones
    if settings.task == "words" and isinstance(criterion, Connectionist) and criterion.open_vocabulary:
        recognise = recognise_by_spelling
        criterion = replace(criterion, delimiter=True)
    recognise(run, "neural", NeuralTrainer(encoder, criterion, settings))
    if settings.control and settings.auxiliary != "none":
        recognise(run, "control", NeuralTrainer(encoder, criterion, replace(settings, auxiliary="none")))
        run.results.compare("neural", "control")
