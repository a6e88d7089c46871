"""From the config's groups to a trained model: any front end, with any emission, in any context."""

from asrfeat.corpus.speeds import Speeds, at_speeds
from asrfeat.runs.configs import read_option
from asrfeat.runs.run import Features, Run
from asrfeat.runs.settings import build_frontend, checked
from asrfeat.stages.contexts import Monophones, build_context
from asrfeat.stages.emissions import GmmTrainer, build_emission
from asrfeat.stages.frontends import build_learners
from asrfeat.stages.teacher import Teacher


def assemble(run: Run) -> tuple[Teacher, GmmTrainer, Features]:
    """The emission, with the teacher and the features that it is to be trained from."""
    emission, speeds = (
        build_emission(run.config["emission"], "emission"),
        checked(run.config["speeds"], Speeds, "speeds"),
    )
    emission.check(run)
    teacher, features = teacher_and_features(run, speeds, emission.divides)
    return teacher, emission, features


def teacher_and_features(run: Run, speeds: Speeds, divides: bool) -> tuple[Teacher, Features]:
    """Through the learnt front ends and the context. `divides`: what follows can take frames divided among ranks."""
    learners, context = build_learners(run.config["learnt"], "learnt"), build_context(run.config["context"], "context")
    parts = context, *learners.values()
    for part in parts:
        part.check(run)

    starts_with_lda = not run.config["frontend"] and list(learners)[:1] == ["lda"]
    frontend = build_frontend(read_option("frontend", run.preset.lda_frontend)) if starts_with_lda else None
    run = run.on(at_speeds(run.corpus, speeds), frontend)
    dependent = type(context) is not Monophones
    divides = divides and all(part.divides for part in parts)
    teacher = context.applied(Teacher.monophones(run.divided() if divides else run, dependent))
    features = teacher.features
    for count, learner in enumerate(learners.values(), 1):
        teacher = teacher.suited_to(features)
        if count == len(learners) and dependent and run.preset.rebuild_context:
            teacher = learner.rebuilt(teacher, context)  # the first contexts came from rough monophones
            features = teacher.features
        else:
            features = learner.learn(teacher)
    return teacher, features
