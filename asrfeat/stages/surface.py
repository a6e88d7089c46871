"""The baseline's models, and the surface phones: what was really said, as against what the lexicon expects."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from asrfeat.corpus.records import Corpus, Interval, Utterance
from asrfeat.corpus.repair import repaired
from asrfeat.errors import InputError
from asrfeat.formats.audio import audio_seconds
from asrfeat.frontend.speech import Speech
from asrfeat.hmm.acceptor import Pauses, sequence
from asrfeat.hmm.em import from_labels, require_speech
from asrfeat.hmm.examples import Examples
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.topology import SHORT_PAUSE, SILENCE, with_silences
from asrfeat.language.bigram import estimate_bigram
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.realisations import Realisation, count_realisations
from asrfeat.language.spe import SpeTable
from asrfeat.runs.features import Features
from asrfeat.runs.run import Run
from asrfeat.search.options import SearchOptions
from asrfeat.stages.evaluation import tune_on_dev
from asrfeat.stages.monophones import PAUSES, flat_start
from asrfeat.systems.aligning import align
from asrfeat.systems.system import System

AFFRICATES = {("tcl", "ch"), ("dcl", "jh")}  # TIMIT names their closures after stops
SAME_TIME = 0.002  # seconds


class Surface(NamedTuple):
    """Train and dev, with the surface phones as their `phone_times`, spelt as the models are.

    Attributes:
        model: The baseline's monophones.
        train: The labelled training speech.
        dev: The labelled dev speech.
        from_labels: Whether the phones are the corpus's labels, and not a recogniser's output.
    """

    model: AcousticModel
    train: Speech
    dev: Speech
    from_labels: bool

    def examples(self, lexicon: Lexicon) -> Examples:
        """Train and dev together, transcribed as the model's own training data were."""
        both = self.train + self.dev
        return _phone_examples(both) if self.from_labels else Examples.of_words(both, lexicon, PAUSES)


def repaired_corpus(run: Run) -> Corpus:
    """With the time labels of train and dev mended. An utterance whose labels cannot be mended loses them."""
    faults = Counter(overlapping=0, overlong=0)

    def mended(split: str, utterance: Utterance) -> Utterance:
        if not utterance.phone_times:
            return utterance
        try:
            utterance, found = repaired(utterance, audio_seconds(utterance.audio, utterance.span))
        except InputError as error:
            run.skip(split, {utterance.id: str(error)})
            return replace(utterance, phone_times=None, word_times=None)
        faults.update(found)
        return utterance

    train, dev = (tuple(mended(split, u) for u in getattr(run.corpus, split)) for split in ("train", "dev"))
    run.results.extra["repaired_labels"] = dict(faults)
    if faults.total():
        run.note(f"repaired {faults['overlapping']} overlapping and {faults['overlong']} overlong labels")
    return replace(run.corpus, train=train, dev=dev)


def train_on_labels(run: Run, features: Features, table: SpeTable) -> Surface:
    """Section 5.2."""
    train = _labelled(run, "train", features.train)
    dev = _labelled(run, "dev", features.dev)
    labelled_phones = {phone.label for u in train.utterances + dev.utterances for phone in u.phone_times or ()}
    phones = sorted({*labelled_phones, *run.corpus.lexicon.phones} - {SILENCE})
    table.vectors(phones)
    with run.results.timed("train"):
        model = from_labels(flat_start(run, with_silences(phones, run.model.states), train), train, {})
    run.results.extra["surface"] = {"source": "corpus labels", "phones": len(phones)}
    return Surface(run.train(model, _phone_examples(train), run.model.gaussians).model, train, dev, True)


def label_with_recogniser(run: Run, features: Features, model: AcousticModel) -> Surface:
    """With no phonetic labels, monophones that learnt from the words label the speech in a loop of phones."""
    frontend, train, dev, _ = features
    phones = [p for p in run.corpus.lexicon.phones if p not in PAUSES.units]
    bigram = estimate_bigram(canonical_phones(run, model, train).values(), phones)
    lexicon = Lexicon.of({phone: [phone] for phone in phones})
    pauses = Pauses(between=[None, SILENCE])
    recogniser = System(
        run.corpus.sample_rate, frontend, model, lexicon, pauses, SearchOptions(), bigram, compiled=True
    )
    tuned = tune_on_dev(run, recogniser, dev, canonical_phones(run, model, dev))

    def labelled(speech: Speech) -> Speech:
        with run.results.timed("train"):
            hypotheses = recogniser.replace(search=tuned.search).recognise(speech.frames)
        times = (tuple(hypothesis.unit_times) for hypothesis in hypotheses)
        pairs = zip(speech.utterances, times, strict=True)
        return replace(speech, utterances=tuple(replace(u, phone_times=units) for u, units in pairs))

    source = "phone recogniser (model-labelled)"
    run.results.extra["surface"] = {"source": source, "phones": len(phones), "dev_error_rate": tuned.error_rate}
    run.note(f"the surface phones are model-labelled; on dev, {tuned.error_rate:.1f}% differ from the lexicon's")
    return Surface(model, labelled(train), labelled(dev), False)


def find_realisations(run: Run, surface: Surface, table: SpeTable) -> list[Realisation]:
    """Section 3, steps 1 and 2."""
    canonical = canonical_phones(run, surface.model, surface.train)
    surface_phones = {u.id: spoken([phone.label for phone in u.phone_times or ()]) for u in surface.train.utterances}
    return count_realisations(((phonemes, surface_phones[name]) for name, phonemes in canonical.items()), table)


def canonical_phones(run: Run, model: AcousticModel, speech: Speech) -> dict[str, list[str]]:
    """Each utterance's phonemes from the lexicon. Forced alignment chooses among a word's pronunciations."""
    examples = Examples.of_words(speech, run.corpus.lexicon, PAUSES)
    with run.results.timed("train"):
        paths = zip(examples.speech.utterances, align(model, examples), strict=True)
    return {u.id: spoken([unit.label for unit in path.units]) for u, path in paths if path.found}


def spoken(units: Sequence[str]) -> list[str]:
    return [unit for unit in units if unit not in PAUSES.units]


def _labelled(run: Run, split: str, speech: Speech) -> Speech:
    speech = speech.without({u.id: f"{u.audio}: has no phone labels" for u in speech.utterances if not u.phone_times})
    run.skip(split, speech.skipped)
    require_speech(speech, f"the phonetic labels of {split}")
    renamed = (replace(u, phone_times=as_units(u.phone_times or (), run.corpus.phone_map)) for u in speech.utterances)
    return replace(speech, utterances=tuple(renamed))


def as_units(labels: Sequence[Interval], names: Mapping[str, str]) -> tuple[Interval, ...]:
    """Renamed. A closure and its release become one phone, and a run of pauses one silence."""
    units = list[Interval]()
    before = ""
    for start, end, label in labels:
        unit = names.get(label, label)
        unit = SILENCE if unit == SHORT_PAUSE else unit
        if units and (
            (before, label) in AFFRICATES or (units[-1].label == unit and (unit == SILENCE or before == label + "cl"))
        ):
            start = units.pop().start
        units.append(Interval(start, end, unit))
        before = label
    return tuple(units)


def _phone_examples(speech: Speech) -> Examples:
    """The labelled phones in order, with a short pause wherever one word runs into the next."""

    def units(utterance: Utterance) -> list[str]:
        found = list[str]()
        ends = [word.end for word in utterance.word_times or ()]
        for start, _, phone in utterance.phone_times or ():
            if found and SILENCE not in (found[-1], phone) and any(abs(start - end) < SAME_TIME for end in ends):
                found.append(SHORT_PAUSE)
            found.append(phone)
        return found

    return Examples(speech, tuple(sequence(units(utterance)) for utterance in speech.utterances))
