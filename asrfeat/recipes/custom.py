"""Any front end, with any emission, in any context."""

from asrfeat.corpus.speeds import Speeds, at_speeds
from asrfeat.runs.run import Run
from asrfeat.runs.settings import checked
from asrfeat.stages.contexts import Monophones, build_context
from asrfeat.stages.emissions import build_emission, evaluate_emission
from asrfeat.stages.frontends import build_learners
from asrfeat.stages.sizes import is_large
from asrfeat.stages.teacher import Teacher


def recipe(run: Run) -> None:
    learners = build_learners(run.config["learnt"], "learnt")
    emission = build_emission(run.config["emission"], "emission")
    context, speeds = build_context(run.config["context"], "context"), checked(run.config["speeds"], Speeds, "speeds")
    for part in (emission, context, *learners.values()):
        part.check(run)

    dependent = type(context) is not Monophones
    teacher = context.applied(Teacher.monophones(run.on(at_speeds(run.corpus, speeds)), only_to_align=dependent))
    features = teacher.features
    for learner in learners.values():
        teacher = teacher if features is teacher.features else teacher.on(features)
        features = learner.learn(teacher)
    if learners and dependent and is_large(features.train):  # the first contexts came from rough monophones
        teacher = context.applied(teacher.with_features(features))
    evaluate_emission(teacher, "custom", emission, features)
