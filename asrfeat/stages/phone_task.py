"""Phone recognition with a phone bigram: each phone is a word of its own, and any parts can be chosen."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import groupby

from asrfeat.corpus.listing import first_few
from asrfeat.corpus.records import Corpus, Utterance
from asrfeat.corpus.timit import LEE_AND_HON
from asrfeat.corpus.vocabulary import reference_lexicon, words_of
from asrfeat.errors import InputError
from asrfeat.hmm.topology import SILENCE
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.matching import without_fillers
from asrfeat.runs.language import Language
from asrfeat.runs.run import Run
from asrfeat.search.hypothesis import Hypothesis
from asrfeat.stages.assembly import assemble
from asrfeat.stages.evaluation import Trial, recogniser
from asrfeat.stages.monophones import PAUSES
from asrfeat.stages.options import Trainer
from asrfeat.stages.testing import decode_and_score


def recognise_phones(run: Run, name: str, trainer: Trainer) -> None:
    if run.language.settings and run.language.settings.kind != "transcripts":
        raise InputError("phone recognition takes its n-gram from the training phones: lm=transcripts, or no lm")
    corpus = run.corpus
    labelled = all(u.phone_times for u in corpus.train + corpus.dev + corpus.test)
    timit = labelled and corpus.name == "timit"
    names = LEE_AND_HON | {"q": ""} if timit else corpus.phone_map
    lexicon = reference_lexicon(corpus)
    if labelled:
        said = {u.id: _labels(u, names) for u in corpus.train + corpus.dev + corpus.test}
    else:
        said = {u.id: _pronounced(u, corpus.lexicon) for u in corpus.train + corpus.dev if _is_known(u, corpus.lexicon)}
        said |= {u.id: _pronounced(u, lexicon) for u in corpus.test}
        if unknown := words_of(corpus.test) - lexicon.keys():
            run.note(
                f"each test word with no pronunciation stands as one phone that is never right: {first_few(unknown)}"
            )
    source = "Lee and Hon's 39, with silence" if timit else "the corpus's labels" if labelled else "the lexicon's"
    run.note(f"the phones that are scored are {source}")

    noises = _noises(lexicon)
    run = run.on(_in_phones(corpus, said, names, noises))
    run.language = Language(run.config, run.corpus, run.note)
    features, model, pauses = trainer.train(assemble(run, trainer))
    trial = Trial.tuned(run, recogniser(run, features, model, pauses=pauses, bigram=True), features)
    trial = trial.refitted(None if trainer.refits else model)

    def written(hypothesis: Hypothesis) -> list[str]:
        return _tokens((unit.label for unit in hypothesis.units), noises, timit)

    run.skip("test", {u.id: f"{u.audio}: the transcript is empty" for u in corpus.test if not said[u.id]})
    references = {u.id: _tokens(said[u.id], noises, timit) for u in corpus.test}
    decode_and_score(
        run, name, trial.system, features.test, references, written=written, dev_error_rate=trial.dev_error_rate
    )


def _labels(utterance: Utterance, names: Mapping[str, str]) -> list[str]:
    return [phone for interval in utterance.phone_times or () if (phone := names.get(interval.label, interval.label))]


def _is_known(utterance: Utterance, lexicon: Lexicon) -> bool:
    return all(word in lexicon for word in utterance.words)


def _pronounced(utterance: Utterance, lexicon: Lexicon) -> list[str]:
    """Each word's first pronunciation, so that no system has a say in its own references."""
    return [
        phone for word in utterance.words for phone in (lexicon[word][0].phones if word in lexicon else [f"?{word}"])
    ]


def _noises(lexicon: Lexicon) -> dict[str, str]:
    """For each phone that only fillers have, a word that is a filler too, and so is not scored."""
    spoken = lexicon.subset(without_fillers(lexicon)).phones
    return {phone: f"[{phone}]" for phone in lexicon.phones if phone not in spoken}


def _tokens(units: Iterable[str], noises: Mapping[str, str], silences: bool) -> list[str]:
    """A run of pauses is one silence, or nothing."""
    runs = groupby(units, PAUSES.units.__contains__)
    return [noises.get(unit, unit) for pause, run in runs for unit in ([SILENCE] * silences if pause else run)]


def _in_phones(
    corpus: Corpus, said: Mapping[str, list[str]], names: Mapping[str, str], noises: Mapping[str, str]
) -> Corpus:
    train, dev, test = (
        tuple(replace(u, words=tuple(_tokens(said.get(u.id, ()), noises, False)), word_times=None) for u in split)
        for split in (corpus.train, corpus.dev, corpus.test)
    )
    phones = {word: phone for phone, word in noises.items()}
    lexicon = Lexicon({word: [([phones.get(word, word)], 1.0)] for word in sorted(words_of(train + dev))})
    units = {label: phone or SILENCE for label, phone in names.items()}
    return replace(corpus, train=train, dev=dev, test=test, lexicon=lexicon, phone_map=units, word_choice=None)
