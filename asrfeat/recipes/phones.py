"""Phone recognition with a phone bigram: each phone is a word of its own, and any parts can be chosen."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import groupby

from asrfeat.corpus.records import Corpus, Utterance
from asrfeat.corpus.timit import LEE_AND_HON
from asrfeat.errors import InputError
from asrfeat.hmm.topology import SILENCE
from asrfeat.language.lexicon import Lexicon
from asrfeat.runs.language import Language
from asrfeat.runs.run import Run
from asrfeat.search.hypothesis import Hypothesis
from asrfeat.stages.assembly import assemble
from asrfeat.stages.evaluation import Trial, recogniser
from asrfeat.stages.monophones import PAUSES


def recipe(run: Run) -> None:
    if run.language.settings and run.language.settings.kind != "transcripts":
        raise InputError("experiment=phones takes its n-gram from the training phones: lm=transcripts, or no lm")
    corpus = run.corpus
    labelled = all(u.phone_times for u in corpus.train + corpus.dev + corpus.test)
    timit = labelled and corpus.name == "timit"
    names = LEE_AND_HON | {"q": ""} if timit else corpus.phone_map
    said = {u.id: _phones(u, corpus.lexicon, names, labelled) for u in corpus.train + corpus.dev + corpus.test}
    source = "Lee and Hon's 39, with silence" if timit else "the corpus's labels" if labelled else "the lexicon's"
    run.note(f"the phones that are scored are {source}")

    run = run.on(_in_phones(corpus, said, names))
    run.language = Language(run.config, run.corpus, run.note)
    teacher, emission, features = assemble(run)
    features, model = emission.train(teacher, features)
    trial = Trial.tuned(run, recogniser(run, features, model, bigram=True), features, emission.spread)
    trial = trial.refitted(None if emission.refits else model)

    def written(path: Hypothesis) -> list[str]:
        return _scored((unit.label for unit in path.units), timit)

    run.skip("test", {u.id: f"{u.audio}: its phones are not known" for u in corpus.test if not said[u.id]})
    references = {u.id: _scored(said[u.id], timit) for u in corpus.test}
    run.evaluate(
        "phones", trial.system, features.test, references, written=written, dev_error_rate=trial.dev_error_rate
    )


def _phones(utterance: Utterance, lexicon: Lexicon, names: Mapping[str, str], labelled: bool) -> list[str]:
    """With no labels, each word's first pronunciation, so that no system has a say in its own references."""
    if labelled:
        return [phone for own in utterance.phone_times or () if (phone := names.get(own.label, own.label))]
    known = all(word in lexicon for word in utterance.words)
    return [phone for word in utterance.words for phone in lexicon[word][0].phones] if known else []


def _scored(units: Iterable[str], silences: bool) -> list[str]:
    """A run of pauses is one silence, or nothing."""
    runs = groupby(units, PAUSES.units.__contains__)
    return [unit for pause, own in runs for unit in ([SILENCE] * silences if pause else own)]


def _in_phones(corpus: Corpus, said: Mapping[str, list[str]], names: Mapping[str, str]) -> Corpus:
    train, dev, test = (
        tuple(replace(u, words=tuple(_scored(said[u.id], False)), word_times=None) for u in split)
        for split in (corpus.train, corpus.dev, corpus.test)
    )
    lexicon = Lexicon({phone: [([phone], 1.0)] for phone in sorted({phone for u in train + dev for phone in u.words})})
    units = {label: phone or SILENCE for label, phone in names.items()}
    return replace(corpus, train=train, dev=dev, test=test, lexicon=lexicon, phone_map=units)
