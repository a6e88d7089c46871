"""Word recognition with an open vocabulary: a network learns the characters of words, and the CTC search spells."""

from collections.abc import Sequence
from dataclasses import replace

from asrfeat.corpus.records import Utterance
from asrfeat.corpus.vocabulary import words_of
from asrfeat.errors import InputError
from asrfeat.frontend.speech import Speech
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.topology import SHORT_PAUSE
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.matching import without_fillers
from asrfeat.language.ngram import Ngram
from asrfeat.runs.ctc_tuning import tuned
from asrfeat.runs.run import Run
from asrfeat.runs.tuning import ScoredFrames
from asrfeat.scoring.errors import count_word_errors, total
from asrfeat.search.decoder import Words
from asrfeat.search.options import CtcOptions
from asrfeat.search.tokens import Tokens
from asrfeat.stages.assembly import assemble
from asrfeat.stages.options import Trainer
from asrfeat.stages.testing import decode_and_score
from asrfeat.systems.spelling import SpellingSystem, TokenScores

BLANK, DELIMITER = "<blank>", " "
NOISE = "<noise>"  # the one unit of every filler, which writes nothing


def recognise_by_spelling(run: Run, name: str, trainer: Trainer) -> None:
    """The trainer's model must be one of `hmm.ctc`, with a label between words."""
    if run.language.rescoring:
        raise InputError("an open vocabulary's lattices are not rescored: give the larger model as lm.path")
    run.note("the vocabulary is open, so words that the lexicon or the language model lacks can be spelt too")
    corpus = run.corpus
    lexicon = _in_characters(corpus.lexicon.subset(words_of(corpus.train + corpus.dev)))
    materials = assemble(run.on(replace(corpus, lexicon=lexicon)), trainer)
    run = materials.run
    features, model, _ = trainer.train(materials)
    features = run.unseen_through(features, TokenScores(model.emission))

    # Dev's own words are kept from an n-gram of the transcripts, so that dev shows how often a word is unknown.
    train, dev = features.train.outline.utterances, features.dev.outline.utterances
    tokens = _tokens(model, lexicon)
    start = CtcOptions().replace(**_given_weights(run))
    system = SpellingSystem(corpus.sample_rate, features.frontend, tokens, start, _ngram(run, train))
    search, dev_error_rate = _tuned(run, system, start, features.dev)
    system = system.replace(search=search, ngram=_ngram(run, train + dev))
    references = {utterance.id: utterance.words for utterance in corpus.test}
    decode_and_score(run, name, system, features.test, references, dev_error_rate=dev_error_rate)


def _in_characters(lexicon: Lexicon) -> Lexicon:
    """Each word as it is written, with any capitals and hyphens."""
    spoken = set(without_fillers(lexicon))
    return Lexicon({word: [(list(word) if word in spoken else [NOISE], 1.0)] for word in lexicon})


def _tokens(model: AcousticModel, lexicon: Lexicon) -> Tokens:
    columns = {unit: model.hmms[unit].pdfs[0] for unit in lexicon.phones}
    return Tokens({BLANK: 0, DELIMITER: model.hmms[SHORT_PAUSE].pdfs[0], **columns}, BLANK, DELIMITER)


def _ngram(run: Run, text: Sequence[Utterance]) -> Ngram | None:
    if run.language.settings is None or run.language.settings.kind == "none":
        return None
    return run.language.grammar(run.corpus.lexicon.subset(words_of(text)), text).get("ngram")


def _given_weights(run: Run) -> dict[str, float]:
    weights = {"lm_weight": run.decoding.lm_weight, "penalty": run.decoding.penalty}
    return {name: value for name, value in weights.items() if value != "auto"}


def _tuned(run: Run, system: SpellingSystem, start: CtcOptions, dev: Speech) -> tuple[CtcOptions, float]:
    dev = dev.select([row for row, utterance in enumerate(dev.utterances) if utterance.words])
    references = [without_fillers(utterance.words) for utterance in dev.outline.utterances]
    if not any(references):
        raise InputError("no dev utterance has a transcript, so nothing can be tuned")

    def error_rate(sentences: list[Words]) -> float:
        return total(count_word_errors(references, dev.frames.all_gather(sentences))).error_rate

    with run.results.timed("decode"):
        speech = ScoredFrames(system.model, dev.frames)
        return tuned(system.decoder, speech, error_rate, start, fixed=_given_weights(run))
