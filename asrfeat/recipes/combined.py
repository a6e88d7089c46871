"""The ladder from monophones to a hybrid, each paper's idea added to a strong system, and a vote."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from annotated_types import Ge

from asrfeat.corpus.speeds import Speeds, at_speeds
from asrfeat.errors import InputError
from asrfeat.runs.run import Run
from asrfeat.scoring.errors import count_word_errors, total
from asrfeat.stages.contexts import build_context
from asrfeat.stages.emissions import GmmTrainer, build_trainer
from asrfeat.stages.evaluation import Tested, evaluate, word_recogniser
from asrfeat.stages.frontends import build_learners
from asrfeat.stages.monophones import homophones
from asrfeat.stages.options import Given, Trainer
from asrfeat.stages.teacher import Teacher
from asrfeat.stages.teaching import gaussians_on
from asrfeat.stages.testing import score_words
from asrfeat.systems.vote import Vote, vote

Idea = Literal["gender", "generalised", "semicontinuous", "utrap", "spe", "shared", "segmentation"]
Groups = dict[str, dict[str, Any]]
GMM = GmmTrainer()


@dataclass(frozen=True)
class Settings:
    ideas: list[Idea]
    speeds: Speeds
    voters: Annotated[int, Ge(3)]
    learnt: Groups
    emissions: Groups
    contexts: Groups


class Ladder:
    def __init__(self, run: Run) -> None:
        self.run = run
        self.settings = run.settings(Settings, "combined")
        self.tested: dict[str, Tested] = {}
        homophones(run)  # a wrong value should stop the run before any training
        self.learners = build_learners(self.settings.learnt, "combined.learnt")
        self.emissions = {
            name: build_trainer(values, f"combined.emissions.{name}")
            for name, values in self.settings.emissions.items()
        }
        self.contexts = {
            name: build_context(values, f"combined.contexts.{name}") for name, values in self.settings.contexts.items()
        }
        self.steps = [name for name in ("lda", "sat") if self.possible(name)]
        self.ideas = [name for name in dict.fromkeys(self.settings.ideas) if self.possible(name)]

    def possible(self, name: str) -> bool:
        try:
            {**self.learners, **self.emissions, **self.contexts}[name].check(self.run)
        except InputError as error:
            self.run.note(f"{name} is left out: {error}")
            return False
        return True

    def test(self, name: str, teacher: Teacher, against: str | None, trainer: Trainer = GMM) -> str:
        features, model, _ = trainer.train(Given(teacher, teacher.features))
        system = word_recogniser(teacher.run, features, model, teacher.said)
        self.tested[name] = evaluate(teacher.run, name, system, features, None if trainer.refits else model)
        if against:
            self.run.results.compare(name, against)
        return name

    def through(self, step: str, teacher: Teacher) -> Teacher:
        return gaussians_on(teacher, self.learners[step].learn(teacher))

    def add_idea(self, idea: str, strong: Teacher, against: str) -> None:
        if idea in self.emissions:
            self.test(f"with-{idea}", strong, against, self.emissions[idea])
        else:
            changed = self.contexts[idea].applied(strong) if idea in self.contexts else self.through(idea, strong)
            self.test(f"with-{idea}", changed, against)


def recipe(run: Run) -> None:
    ladder = Ladder(run)
    teacher = Teacher.monophones(run, run.features())
    rung = ladder.test("mono", teacher, None)
    triphones = teacher = ladder.contexts["trees"].applied(teacher)
    rung = ladder.test("triphones", teacher, rung)
    for step in ladder.steps:
        teacher = ladder.through(step, teacher)
        rung = ladder.test(step, teacher, rung)
    for idea in ladder.ideas:
        ladder.add_idea(idea, teacher, rung)

    if ladder.settings.speeds:
        perturbed = run.on(at_speeds(run.corpus, ladder.settings.speeds))
        teacher = Teacher(perturbed, perturbed.features(), triphones.model, triphones.root)
        for step in ladder.steps:
            teacher = ladder.through(step, teacher)
        rung = ladder.test("speeds", teacher, rung)
    ladder.test("hybrid", teacher, rung, ladder.emissions["hybrid"])
    if "lfmmi" in ladder.emissions:
        ladder.test("lfmmi", teacher, "hybrid", ladder.emissions["lfmmi"])
    choose(run, ladder.tested, ladder.settings.voters)


def choose(run: Run, tested: dict[str, Tested], voters: int) -> None:
    """The systems that are best on dev vote. `best` is that vote, unless one system alone is better on dev."""
    latest_first = list(reversed(tested))  # a tie goes to the higher rung
    ranked = sorted(latest_first, key=lambda name: run.results.systems[name]["dev_error_rate"])[:voters]
    members, first = [tested[name] for name in ranked], tested[ranked[0]]
    said = [u.words for u in first.features.dev.utterances if u.words]
    dev_words = [vote(rivals) for rivals in zip(*(member.dev for member in members), strict=True)]
    dev = total(count_word_errors(said, dev_words)).error_rate
    test_words = [vote(rivals) for rivals in zip(*(member.test for member in members), strict=True)]
    voted = Vote([member.system for member in members], [member.features.train.frames.dim for member in members])
    options = [
        (dev, voted, test_words, ranked),
        (run.results.systems[ranked[0]]["dev_error_rate"], first.system, first.test, ranked[:1]),
    ]
    for name, (rate, system, words, names) in (
        ("vote", options[0]),
        ("best", min(options, key=lambda option: option[0])),
    ):
        by_id = {u.id: sentence for u, sentence in zip(first.features.test.utterances, words, strict=True)}
        score_words(run, name, by_id, dev_error_rate=rate, parameters=system.parameter_count, members=names)
        run.save(name, system)
        run.note(f"{name} is made of {', '.join(names)}, as chosen on dev")
    run.results.compare("vote", ranked[0])
    run.results.compare("best", "mono")
