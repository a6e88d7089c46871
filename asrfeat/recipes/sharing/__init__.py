"""Lee and Wellekens, "Dynamic sharings of Gaussian densities using phonetic features"."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any, cast

from asrfeat.frontend.speech import Speech, read_waveform
from asrfeat.hmm.sharing import shared_model
from asrfeat.language.realisations import Realisation, alternatives, mixing_weights
from asrfeat.language.spe import ENGLISH, SpeTable, read_spe_table
from asrfeat.nets.spe import SpeDetector, score_detector, train_detector
from asrfeat.recipes.sharing.controlled import KnownChange
from asrfeat.recipes.sharing.report import report_curve, report_passes, report_spe
from asrfeat.recipes.sharing.settings import Settings
from asrfeat.runs.run import Run
from asrfeat.runtime.progress import progress
from asrfeat.scoring.errors import count_errors, total
from asrfeat.search.dynamic import Adapted, DynamicSharing, SharingRules
from asrfeat.search.hypothesis import Hypothesis
from asrfeat.search.system import System
from asrfeat.stages.evaluation import Trial, recogniser
from asrfeat.stages.monophones import train_monophones
from asrfeat.stages.phone_times import PhoneTimes
from asrfeat.stages.surface import (
    Surface,
    find_realisations,
    label_with_recogniser,
    repaired_corpus,
    train_on_labels,
)

STOPPING_SHARE = 10  # one training utterance in this many steers the network, so that dev stays unseen for Table 1


def recipe(run: Run) -> None:
    settings, lexicon = run.settings(Settings, "sharing"), run.corpus.lexicon
    table = read_spe_table(settings.table or ENGLISH)
    table.vectors(lexicon.phones)  # a missing phone should stop the run before any training
    run = run.on(repaired_corpus(run))
    controlled = KnownChange(run, settings.change) if settings.change else None
    run = controlled.run if controlled else run
    _, train, dev, test = features = run.features(read=controlled.read if controlled else read_waveform)

    labelled = 2 * sum(bool(u.phone_times) for u in train.utterances) > len(train)
    by_labels = settings.surface == "labels" or (settings.surface == "auto" and labelled)
    if by_labels:
        surface = train_on_labels(run, features, table)
    else:
        surface = label_with_recogniser(run, features, train_monophones(run, train))
    trial = Trial.tuned(run, recogniser(run, features, surface.model, bigram=True), features)
    baseline, dev_errors = trial.system, {"baseline": trial.dev_error_rate}

    realisations = find_realisations(run, surface, table)
    if "static" in settings.systems:
        weights, dev_errors["static"] = _choose_static(run, settings, baseline, realisations, dev)
    if "dynamic" in settings.systems:
        parts = {"detector": _detector(run, settings, surface, table), "rules": _rules(settings, realisations, table)}
        with run.results.timed("decode"):
            dev_errors["dynamic"] = _error_rate(dev, _dynamic(baseline, parts).recognise(dev.frames))

    baseline = trial.refitted(surface.examples(lexicon)).system
    _name_grammar(run, baseline)

    if "baseline" in settings.systems:
        run.evaluate("baseline", baseline, test, dev_error_rate=dev_errors["baseline"])
    if "static" in settings.systems:
        static = baseline.replace(model=shared_model(baseline.model, weights))
        run.evaluate("static", static, test, dev_error_rate=dev_errors["static"])
    if "dynamic" in settings.systems:
        adapted = run.evaluate("dynamic", _dynamic(baseline, parts), test, dev_error_rate=dev_errors["dynamic"])
        report_passes(run, test, cast(list[Adapted], adapted))
        if controlled:
            controlled.score(test, cast(list[Adapted], adapted))
    for earlier, later in combinations(run.results.systems, 2):
        run.results.compare(later, earlier)


def _name_grammar(run: Run, system: System) -> None:
    text = "train and dev" if run.training.refit_passes else "train"
    bigram = f"Kneser-Ney bigram over {len(system.lexicon):,} words, from the text of {text}"
    other = f"model of {system.ngram.sizes}" if system.ngram else "loop of words"
    run.results.extra["language_model"] = bigram if system.bigram else other
    run.note(f"the language model is a {run.results.extra['language_model']}")


def _choose_static(
    run: Run, settings: Settings, baseline: System, realisations: Sequence[Realisation], dev: Speech
) -> tuple[Mapping[str, Mapping[str, float]], float]:
    """Section 5.4: add the sharings one by one, and keep the fewest that give the lowest error on dev."""
    sharings = alternatives(realisations, settings.curve_min_count, 0.0)[: settings.curve]
    steps = [mixing_weights(realisations, sharings[:count]) for count in range(len(sharings) + 1)]
    with run.results.timed("decode"), progress("static sharings", len(steps)) as advance:
        decoder, rates = baseline.decoder, []
        for weights in steps:
            scores = shared_model(baseline.model, weights).emission.scores(dev.frames)
            rates.append(_error_rate(dev, decoder.decode_scores([scores], baseline.search)))
            advance(1)
    chosen = rates.index(min(rates))
    report_curve(run, sharings, rates, chosen)
    return steps[chosen], rates[chosen]


def _detector(run: Run, settings: Settings, surface: Surface, table: SpeTable) -> SpeDetector:
    """Sections 4.2 and 5.3."""
    train, dev, rows = surface.train, surface.dev, range(len(surface.train))
    times = PhoneTimes({u.id: u.phone_times or () for u in train.utterances + dev.utterances})
    parts = train.select([row for row in rows if row % STOPPING_SHARE]), train.select(rows[::STOPPING_SHARE])
    learn, stop = ((part.frames, times.labels(part)) for part in parts)
    with run.results.timed("train"):
        design = settings.offsets, settings.hidden, settings.descent, settings.dropout, run.seed
        detector = train_detector(table, learn, stop, *design)
    report_spe(run, score_detector(detector, table, dev.frames, times.labels(dev), learn[1]))
    return detector


def _rules(settings: Settings, realisations: Sequence[Realisation], table: SpeTable) -> SharingRules:
    phones: dict[str, list[str]] = {}
    for found in alternatives(realisations, settings.min_count, settings.min_probability):
        phones.setdefault(found.phoneme, []).append(found.phone)
    first_pass = settings.tokens, settings.width, settings.interval
    return SharingRules(table, phones, settings.match, settings.min_phones, *first_pass)


def _dynamic(baseline: System, parts: Mapping[str, Any]) -> DynamicSharing:
    return DynamicSharing(**baseline.arguments(), **parts)


def _error_rate(dev: Speech, hypotheses: Sequence[Hypothesis]) -> float:
    pairs = [(u.words, hypothesis.words) for u, hypothesis in zip(dev.utterances, hypotheses, strict=True) if u.words]
    return total(count_errors([said for said, _ in pairs], [heard for _, heard in pairs])).error_rate
