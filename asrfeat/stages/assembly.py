"""From the config's groups to what a trainer needs: any front end, in any context."""

from collections.abc import Sequence
from functools import cached_property

from asrfeat.corpus.speeds import Speeds, at_speeds
from asrfeat.runs.configs import read_option
from asrfeat.runs.features import Features
from asrfeat.runs.run import Run
from asrfeat.runs.settings import build_frontend, checked
from asrfeat.stages.aligned import Said
from asrfeat.stages.contexts import Monophones, build_context
from asrfeat.stages.frontends import build_learners
from asrfeat.stages.monophones import homophones
from asrfeat.stages.options import Given, Trainer
from asrfeat.stages.teacher import Teacher
from asrfeat.stages.teaching import suited_to


def assemble(run: Run, trainer: Trainer) -> "Assembly":
    """The trainer's materials, as they are configured. Nothing is trained yet."""
    speeds = checked(run.config["speeds"], Speeds, "speeds")
    trainer.check(run)
    return Assembly(run, speeds, trainer.divides)


class Assembly:
    """Materials that are made when they are first asked for. So Gaussians are trained only if something needs them.

    Args:
        run: whose `learnt` and `context` groups are followed.
        speeds: at which copies of the training speech are added.
        divides: whether what follows can take frames that are divided among the ranks.
    """

    def __init__(self, run: Run, speeds: Sequence[float], divides: bool) -> None:
        self.learners = build_learners(run.config["learnt"], "learnt")
        self.context = build_context(run.config["context"], "context")
        options = self.context, *self.learners.values()
        for option in options:
            option.check(run)
        homophones(run)  # a wrong value should stop the run before any training

        starts_with_lda = not run.config["frontend"] and list(self.learners)[:1] == ["lda"]
        frontend = build_frontend(read_option("frontend", run.preset.lda_frontend)) if starts_with_lda else None
        run = run.on(at_speeds(run.corpus, list(speeds)), frontend)
        self.run = run.divided() if divides and all(option.divides for option in options) else run

    @property
    def features(self) -> Features:
        """Through the learnt front ends, which need a teacher."""
        return self._taught.features if self.learners else self._fixed_features

    @property
    def teacher(self) -> Teacher:
        return self._taught.teacher

    @property
    def said(self) -> Said:
        """The counts of pronunciations and pauses in the teacher's alignment, if there has been a teacher."""
        return self.teacher.said if "_taught" in vars(self) else Said()

    @cached_property
    def _fixed_features(self) -> Features:
        return self.run.features()

    @cached_property
    def _taught(self) -> Given:
        dependent = type(self.context) is not Monophones
        teacher = self.context.applied(Teacher.monophones(self.run, self._fixed_features, only_to_align=dependent))
        features = teacher.features
        for count, learner in enumerate(self.learners.values(), 1):
            teacher = suited_to(teacher, features)
            if count == len(self.learners) and dependent and self.run.preset.rebuild_context:
                teacher = learner.rebuilt(teacher, self.context)  # the first contexts came from rough monophones
                features = teacher.features
            else:
                features = learner.learn(teacher)
        return Given(teacher, features)
