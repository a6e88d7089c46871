"""Articulatory features with backed-off context and gender (Kanokphara and Carson-Berndsen)."""

from collections.abc import Iterator, Sequence
from typing import cast

from asrfeat.corpus.records import GENDERS
from asrfeat.errors import InputError, unknown
from asrfeat.frontend.speech import Speech
from asrfeat.hmm.acceptor import sequence
from asrfeat.hmm.backoff import BackOff, Variant
from asrfeat.hmm.em import from_labels
from asrfeat.hmm.examples import Examples
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.topology import SILENCE, left_to_right
from asrfeat.language.bigram import estimate_bigram
from asrfeat.language.ngram import Ngram
from asrfeat.recipes.articulatory.constraints import constrain
from asrfeat.recipes.articulatory.measures import BY_GENDER, Scoreboard
from asrfeat.recipes.articulatory.settings import Settings
from asrfeat.recipes.articulatory.transcriptions import transcribe
from asrfeat.runs.run import Run
from asrfeat.search.options import SearchOptions
from asrfeat.stages.evaluation import Trial
from asrfeat.stages.feature_tables import tier_table
from asrfeat.stages.monophones import flat_start
from asrfeat.systems.tiers import Extractor, Tier


def recipe(run: Run) -> None:
    settings = run.settings(Settings, "articulatory")
    if run.language.settings:
        raise InputError("experiment=articulatory recognises features and not words, so it takes no lm")
    table = tier_table(run, settings.table)
    tiers = list(dict.fromkeys(settings.tiers or table.tiers))
    systems = possible_systems(run, settings.systems)
    for name in sorted(set(tiers) - set(table.tiers)):
        raise unknown("tier", name, table.tiers)
    if settings.constrain and len(tiers) < 2:
        raise InputError("articulatory.constrain=true needs at least two tiers")
    features, transcriptions = transcribe(run, table, settings)
    scoreboard = Scoreboard(run, features.test, transcriptions)

    tuned, final = ({system: list[Tier]() for system in systems} for _ in range(2))
    for name in tiers:
        train, dev = (transcriptions.speech(speech, name) for speech in (features.train, features.dev))
        inventory = sorted({feature for u in train.utterances for feature in u.words})
        # A feature that training lacks has no model, so an utterance that has one cannot join it.
        both = train + dev.select([row for row, u in enumerate(dev.utterances) if set(u.words) <= set(inventory)])
        for system, model in train_tier(run, train, inventory, systems, settings.threshold):
            grammar = bigram(train, inventory)
            tier = Tier(
                name, run.corpus.sample_rate, features.frontend, model, grammar, SearchOptions(), settings.merge
            )
            trial = Trial.tuned(run, tier, features._replace(train=train, dev=dev))
            tuned[system].append(cast(Tier, trial.system))
            tier = cast(Tier, trial.refitted(examples(both), both).system)
            final[system].append(tier := tier.replace(search=tier.search.replace(beam=settings.test_beam)))
            scoreboard.evaluate(system, tier, trial.dev_error_rate)
            if system == "cgd" and settings.told:
                scoreboard.evaluate_told(tier)

    for system in systems:
        scoreboard.keep(system, extractor := Extractor(final[system], table))
        if settings.constrain:
            constrain(scoreboard, system, Extractor(tuned[system], table), extractor, features.dev)
    scoreboard.summarise()


def train_tier(
    run: Run, speech: Speech, inventory: Sequence[str], systems: Sequence[str], threshold: int
) -> Iterator[tuple[str, AcousticModel]]:
    """Each system grows its mixtures last, from single Gaussians that are independent of context."""
    data = examples(speech)
    plain = flat_start(run, {feature: left_to_right(run.model.states) for feature in inventory}, speech)
    plain = run.train(from_labels(plain, speech, {}) if run.training.start == "labels" else plain, data).model
    for system in systems:
        model = plain
        if system != "ci":
            genders = [u.gender for u in speech.utterances] if system == "cgd" else None
            context = BackOff.counted([u.words for u in speech.utterances], genders, threshold, [SILENCE])
            if system == "cdg":
                context = context.doubled_by_gender(feature for feature in inventory if feature != SILENCE)
            model = with_context(run, plain, data, context)
        yield system, run.train(model, data, run.model.gaussians * (2 if system == "cd2" else 1)).model


def with_context(run: Run, plain: AcousticModel, data: Examples, context: BackOff) -> AcousticModel:
    """A model that knows the gender starts from its gender's single Gaussians, and the others from the plain ones."""
    features = list(plain.hmms)
    seeds = plain
    if context.genders != (None,):
        by_gender = BackOff(row for row in context.frequent if row[1] is None and row[2] is None)
        seeds = run.train(plain.cloned(by_gender.sources(features), by_gender), data).model
    genders = dict.fromkeys([*context.genders, *(u.gender for u in run.corpus.train + run.corpus.dev)])
    variants = context.reachable(features, genders)
    sources = {variant.name: Variant(variant.unit, gender=variant.gender).name for variant in variants}
    return seeds.cloned(sources, context)


def possible_systems(run: Run, wanted: Sequence[str]) -> list[str]:
    systems = [system for system in ("ci", "cd", "cd2", "cgd", "cdg") if system in wanted]
    genders = {u.gender for u in run.corpus.train if u.gender}
    for system in BY_GENDER:
        if system in systems and len(genders) < len(GENDERS):
            has = f"only the gender '{min(genders)}'" if genders else "no genders"
            cause = f"it needs speakers of both genders, and the training set of {run.corpus.name} has {has}"
            if systems == [system]:
                raise InputError(f"{system} cannot be trained: {cause}")
            run.note(f"{system} is left out: {cause}")
            systems.remove(system)
    return systems


def examples(speech: Speech) -> Examples:
    return Examples(speech, tuple(sequence(u.words) for u in speech.utterances))


def bigram(speech: Speech, inventory: Sequence[str]) -> Ngram:
    return estimate_bigram([u.words for u in speech.utterances], inventory)
