"""From a corpus to time-aligned phones, and from those to the features of each tier."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from asrfeat.corpus.listing import first_few
from asrfeat.corpus.records import Interval, Utterance
from asrfeat.corpus.vocabulary import reference_lexicon, words_of
from asrfeat.errors import InputError
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.normalise import Normalise
from asrfeat.frontend.speech import Speech
from asrfeat.hmm.em import require_speech
from asrfeat.hmm.examples import Examples, no_path
from asrfeat.hmm.topology import SHORT_PAUSE, SILENCE
from asrfeat.language.feature_table import ENGLISH, FeatureTable
from asrfeat.language.lexicon import Lexicon
from asrfeat.recipes.articulatory.settings import Settings
from asrfeat.runs.features import Features
from asrfeat.runs.run import Run
from asrfeat.search.state_path import StatePath
from asrfeat.stages.monophones import PAUSES, train_monophones
from asrfeat.systems.aligning import align
from asrfeat.systems.tiers import merged

SHORTEST_PAUSE = 0.05  # seconds; a shorter gap between words is most often the closure of a stop
Times = Mapping[str, Sequence[Interval]]  # utterance id: its phones


@dataclass(frozen=True)
class Transcriptions:
    """The phones of a corpus, from which each tier's transcriptions are made.

    Attributes:
        table: The feature of each phone in each tier.
        phones: By utterance id, its phones with their times in seconds. They are named as in the table.
        merge: Whether equal features in a row become one. Silences in a row always do.
    """

    table: FeatureTable
    phones: Times
    merge: bool

    def of(self, utterance: Utterance, tier: str) -> Utterance:
        """The utterance with a tier's features as its words and as its phones."""
        spans = [(start, end, self.table.feature(p, tier)) for start, end, p in self.phones.get(utterance.id, ())]
        times = tuple(map(Interval._make, merged(spans, None if self.merge else SILENCE)))
        return replace(utterance, words=tuple(label for _, _, label in times), phone_times=times)

    def speech(self, speech: Speech, tier: str) -> Speech:
        """Those of the utterances that have phones, each transcribed in the tier's features."""
        speech = speech.select([row for row, u in enumerate(speech.utterances) if u.id in self.phones])
        return replace(speech, utterances=tuple(self.of(u, tier) for u in speech.utterances))


def transcribe(run: Run, table: FeatureTable, settings: Settings) -> tuple[Features, Transcriptions]:
    """The corpus's features and phones. The table is checked before any audio is read."""
    corpus = run.corpus
    splits = {"train": corpus.train, "dev": corpus.dev, "test": corpus.test}
    utterances = [u for split in splits.values() for u in split]
    labelled = {u.id: sorted(u.phone_times) for u in utterances if u.phone_times}
    mostly_labelled = len(labelled) > 0.9 * len(utterances)
    if settings.phones == "labels" or (settings.phones == "auto" and mostly_labelled):
        if not labelled:
            raise InputError(f"the corpus {corpus.name} has no phone labels; use articulatory.phones=aligned")
        uses = ((phone.label, str(u.audio)) for u in utterances for phone in u.phone_times or ())
        table_names = _table_names(table, uses, corpus.phone_map, settings)
        features = run.features()
        phones = labelled
        for name, split in splits.items():
            run.skip(name, {u.id: f"{u.audio}: has no phone labels" for u in split if u.id not in labelled})
    else:
        lexicon = reference_lexicon(corpus)
        uses = ((p, f"the word {word}") for word, variants in lexicon.items() for v in variants for p in v.phones)
        table_names = _table_names(table, uses, {}, settings)
        features = run.features()
        phones = _aligned(run, features, lexicon, settings.aligner_gaussians)
        run.note("the phones, those of the test references too, come from the lexicon and a forced alignment")
    for name, speech in zip(splits, features[1:], strict=True):
        lacking = {u.id: f"{u.audio}: has no phones" for u in speech.utterances if u.id not in phones}
        require_speech(speech.without(lacking), f"the {name} set")
    named = {name: [p._replace(label=table_names[p.label]) for p in times] for name, times in phones.items()}
    return features, Transcriptions(table, named, settings.merge)


def _table_names(
    table: FeatureTable, uses: Iterable[tuple[str, str]], aliases: Mapping[str, str], settings: Settings
) -> dict[str, str]:
    """The table's name for each phone. `uses` pairs each phone with where it is used, for the error message."""
    used_in = {SILENCE: "", **dict(uses)}
    aliases = {SHORT_PAUSE: SILENCE, **aliases}
    names = {label: name for label in used_in if (name := table.phone(label, aliases))}
    if missing := sorted(used_in.keys() - names.keys()):
        listed = ", ".join(f"'{phone}' (in {used_in[phone]})" for phone in missing)
        advice = "add a row for each" if settings.table else "give a table of your own with articulatory.table=FILE"
        raise InputError(f"{settings.table or ENGLISH}: the feature table lacks the phone(s) {listed}; {advice}")
    return names


def _aligned(run: Run, features: Features, lexicon: Lexicon, gaussians: int) -> dict[str, list[Interval]]:
    """One forced alignment, by monophones trained on the training set, picks the pronunciations and the pauses."""
    _, train, dev, test_without_words = features.through(Normalise().fitted(features.train.frames))
    model = train_monophones(run, train, gaussians, lexicon)
    with_words = {u.id: u for u in run.corpus.test}
    test = replace(test_without_words, utterances=tuple(with_words[u.id] for u in test_without_words.utterances))
    # A test utterance that cannot be aligned still counts, with each word's first pronunciation and no times.
    phones = {
        u.id: [Interval(0.0, 0.0, phone) for word in u.words if word in lexicon for phone in lexicon[word][0].phones]
        for u in run.corpus.test
    }
    if unknown := words_of(run.corpus.test) - lexicon.keys():
        run.note(f"what is heard for test words with no pronunciation counts as inserted: {first_few(unknown)}")
    for name, speech in (("train", train), ("dev", dev), ("test", test)):
        examples = Examples.of_words(speech, lexicon, PAUSES)
        run.skip(name, speech.skipped if name == "test" else examples.speech.skipped)
        with run.results.timed("align"):
            paths = align(model, examples)
        for u, length, path in zip(examples.speech.utterances, examples.speech.frames.lengths, paths, strict=True):
            if path.found:
                phones[u.id] = _phones(path, speech.frames)
            elif name != "test":
                run.skip(name, {u.id: no_path(u, length)})
    return phones


def _phones(path: StatePath, frames: Frames) -> list[Interval]:
    """The phones on a path. A pause that is too short joins the phone after it."""
    phones = []
    previous_end = 0.0
    for start, end, unit in (unit.seconds(frames) for unit in path.units):
        if unit not in PAUSES.units or round(end - start, 6) >= SHORTEST_PAUSE:
            phones.append(Interval(previous_end, end, SILENCE if unit in PAUSES.units else unit))
            previous_end = end
    return phones
