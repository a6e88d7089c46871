"""Lee and Wellekens, "Dynamic sharings of Gaussian densities using phonetic features"."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

from asrfeat.errors import InputError
from asrfeat.frontend.speech import read_waveform
from asrfeat.language.realisations import Realisation, alternatives
from asrfeat.language.spe import SpeTable
from asrfeat.nets.spe import SpeDetector, score_detector, train_detector
from asrfeat.recipes.sharing.ceiling import score_ceiling
from asrfeat.recipes.sharing.controlled import KnownChange
from asrfeat.recipes.sharing.readings import READINGS, borrowing_share, tuned_rules
from asrfeat.recipes.sharing.report import report_passes, report_spe
from asrfeat.recipes.sharing.settings import Settings
from asrfeat.recipes.sharing.static import Lending, choose_static
from asrfeat.runs.run import Run
from asrfeat.search.lattice import Lattice
from asrfeat.stages.assembly import Assembly
from asrfeat.stages.evaluation import Trial, recogniser
from asrfeat.stages.feature_tables import spe_table
from asrfeat.stages.monophones import train_monophones
from asrfeat.stages.phone_times import PhoneTimes
from asrfeat.stages.surface import Surface, find_realisations, label_with_recogniser, repaired_corpus, train_on_labels
from asrfeat.stages.teacher import Teacher
from asrfeat.stages.teaching import suited_to
from asrfeat.stages.testing import decode_and_score
from asrfeat.systems.dynamic import DynamicSharing, SharingRules
from asrfeat.systems.system import System

INDEPENDENT = {"kind": "independent"}
STOPPING_SHARE = 10  # one training utterance in this many steers the network, so that dev stays unseen for Table 1


def recipe(run: Run) -> None:
    settings = run.settings(Settings, "sharing")
    lexicon = run.corpus.lexicon
    table = spe_table(run, settings.table)
    if "dynamic-neighbours" in settings.systems and run.config["context"]["kind"] != "trees":
        raise InputError("dynamic-neighbours lends triphones, so it needs context=trees")
    run = run.on(repaired_corpus(run))
    controlled = KnownChange(run, settings.change) if settings.change else None
    run = controlled.run if controlled else run
    teacher = _stronger(run, bool(controlled))
    features = teacher.features if teacher else run.features(read=controlled.read if controlled else read_waveform)
    _, train, dev, test = features

    labelled = 2 * sum(bool(u.phone_times) for u in train.utterances) > len(train)
    by_labels = settings.surface == "labels" or (settings.surface == "auto" and labelled)
    if by_labels:
        surface = train_on_labels(run, features, table)
    else:
        surface = label_with_recogniser(run, features, train_monophones(run, train))
    model = teacher.model if teacher else surface.model
    lending = Lending.of(teacher)
    trial = Trial.tuned(run, recogniser(run, features, model, bigram=True), features)
    lender = lending.lender(trial.system)
    dev_errors = {"baseline": trial.dev_error_rate}

    realisations = find_realisations(run, surface, table)
    readings = [name for name in READINGS if name in settings.systems]
    if "static" in settings.systems:
        weights, dev_errors["static"] = choose_static(run, settings, lender, lending, realisations, dev)
    if readings or "ceiling" in settings.systems:
        parts = {"detector": _detector(run, settings, surface, table), "rules": _rules(settings, realisations, table)}
    tuned = tuned_rules(run, settings, _dynamic(lender, parts), readings, dev) if readings else {}

    baseline = trial.refitted(None if teacher else surface.examples(lexicon)).system
    lender = lending.lender(baseline)
    _name_grammar(run, baseline)

    if "baseline" in settings.systems:
        decode_and_score(run, "baseline", baseline, test, dev_error_rate=dev_errors["baseline"])
    if "static" in settings.systems:
        # With nothing shared it is the baseline itself. A blend of its scores would be pruned differently.
        static = lender.replace(model=lending.shared(lender.model, weights)) if weights else baseline
        decode_and_score(run, "static", static, test, dev_error_rate=dev_errors["static"])
    lattices = list[Lattice]()
    for name, (rules, dev_error_rate) in tuned.items():
        dynamic = _dynamic(lender, parts | {"rules": rules})
        with run.results.timed("decode"):
            passes = dynamic.two_passes(test.frames, lattices=lattices)
        lattices = [found.lattice for found in passes]
        details: dict[str, Any] = {
            "dev_error_rate": dev_error_rate,
            "match": rules.threshold,
            "borrowing": borrowing_share(passes),
        }
        decode_and_score(run, name, dynamic, test, None, hypotheses=[found.hypothesis for found in passes], **details)
        report_passes(run, test, passes, name)
        if controlled:
            controlled.score(test, passes, name)
    if "ceiling" in settings.systems:
        ceiling = score_ceiling(run, _dynamic(lender, parts), baseline.model, test, lattices)
        if controlled:
            controlled.score(test, ceiling, "ceiling")
    for earlier, later in combinations(run.results.systems, 2):
        run.results.compare(later, earlier)


def _stronger(run: Run, controlled: bool) -> Teacher | None:
    """The paper's baseline has neither a context nor a learnt front end."""
    if run.config.get("context", INDEPENDENT) == INDEPENDENT and not run.config["learnt"]:
        return None
    if controlled or run.config["context"]["kind"] not in ("independent", "trees"):
        raise InputError("sharing takes context=independent or trees, and sharing.change only the plain baseline")
    materials = Assembly(run, [], False)
    return suited_to(materials.teacher, materials.features)


def _name_grammar(run: Run, system: System) -> None:
    text = "train and dev" if run.training.refit_passes else "train"
    bigram = f"Kneser-Ney bigram over {len(system.lexicon):,} words, from the text of {text}"
    other = f"model of {system.ngram.sizes}" if system.ngram else "loop of words"
    run.results.extra["language_model"] = bigram if system.compiled else other
    run.note(f"the language model is a {run.results.extra['language_model']}")


def _detector(run: Run, settings: Settings, surface: Surface, table: SpeTable) -> SpeDetector:
    """Sections 4.2 and 5.3."""
    train = surface.train
    dev = surface.dev
    rows = range(len(surface.train))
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
