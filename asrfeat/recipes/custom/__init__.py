"""Any front end, with any emission, in any context."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from asrfeat.corpus.speeds import Speeds, at_speeds
from asrfeat.errors import unknown
from asrfeat.recipes.custom.contexts import CONTEXTS, Monophones
from asrfeat.recipes.custom.emissions import Mixtures, build_emission
from asrfeat.recipes.custom.frontends import build_learners
from asrfeat.recipes.custom.teacher import Teacher
from asrfeat.recipes.monophones import refit
from asrfeat.runs.run import Features, Run
from asrfeat.runs.settings import build, checked
from asrfeat.search.system import System


class Tested(NamedTuple):
    system: System
    features: Features
    dev: Sequence[Sequence[str]]  # what it heard in each dev utterance, before dev joined its training
    test: Sequence[Sequence[str]]


def recipe(run: Run) -> None:
    learners, emission = (
        build_learners(run.config["learnt"], "learnt"),
        build_emission(run.config["emission"], "emission"),
    )
    context, speeds = build_context(run.config["context"], "context"), checked(run.config["speeds"], Speeds, "speeds")
    for part in (emission, context, *learners.values()):
        part.check(run)

    run.corpus = at_speeds(run.corpus, speeds)
    teacher = context.applied(Teacher.monophones(run))
    features = teacher.features
    for learner in learners.values():
        teacher = teacher if features is teacher.features else teacher.on(features)
        features = learner.learn(teacher)
    evaluate(teacher, "custom", emission, features)


def build_context(values: Mapping[str, Any], key: str) -> Monophones:
    if (kind := str(values.get("kind"))) not in CONTEXTS:
        raise unknown(f"{key}.kind", kind, CONTEXTS)
    return build(CONTEXTS[kind], {name: value for name, value in values.items() if name != "kind"}, key)


def evaluate(teacher: Teacher, name: str, emission: Mixtures, features: Features) -> Tested:
    """Train the emission, tune on dev, refit with dev and test, with no grammar."""
    run, (features, model) = teacher.run, emission.train(teacher, features)
    system = teacher.system(features, model)
    tuned = run.tune(system, features.dev, beam=emission.spread)
    if emission.refits:
        model = refit(run, model, teacher.examples(features.train + features.dev), emission.spread)
    system = system.replace(model=model, search=tuned.search)
    heard = run.evaluate(name, system, features.test, dev_error_rate=tuned.error_rate)
    return Tested(system, features, tuned.words, [hypothesis.words for hypothesis in heard])
