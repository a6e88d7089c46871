"""From the config's groups to a trained model: any front end, with any emission, in any context."""

from asrfeat.corpus.speeds import Speeds, at_speeds
from asrfeat.runs.configs import default_frontend
from asrfeat.runs.run import Features, Run
from asrfeat.runs.settings import build_frontend, checked
from asrfeat.stages.contexts import Monophones, build_context
from asrfeat.stages.emissions import Mixtures, build_emission
from asrfeat.stages.frontends import build_learners
from asrfeat.stages.sizes import is_large, will_be_large
from asrfeat.stages.teacher import Teacher


def assemble(run: Run) -> tuple[Teacher, Mixtures, Features]:
    """The emission, with the teacher and the features that it is to be trained from."""
    learners = build_learners(run.config["learnt"], "learnt")
    emission = build_emission(run.config["emission"], "emission")
    context, speeds = build_context(run.config["context"], "context"), checked(run.config["speeds"], Speeds, "speeds")
    parts = emission, context, *learners.values()
    for part in parts:
        part.check(run)

    c0 = not run.config["frontend"] and list(learners)[:1] == ["lda"] and will_be_large(run.corpus.train)
    run = run.on(at_speeds(run.corpus, speeds), build_frontend(default_frontend("mfcc0")) if c0 else None)
    dependent = type(context) is not Monophones
    teacher = Teacher.monophones(run.divided() if all(part.divides for part in parts) else run, dependent)
    teacher = context.applied(teacher)
    features = teacher.features
    for count, learner in enumerate(learners.values(), 1):
        teacher = teacher if features is teacher.features else teacher.on(features)
        if count == len(learners) and dependent and is_large(features.train):
            teacher = learner.rebuilt(teacher, context)  # the first contexts came from rough monophones
            features = teacher.features
        else:
            features = learner.learn(teacher)
    return teacher, emission, features
