"""Monophones, with no grammar and with a bigram."""

from asrfeat.frontend.speech import Speech
from asrfeat.hmm.examples import Examples
from asrfeat.language.bigram import Bigram, estimate_bigram
from asrfeat.recipes.monophones import PAUSES, refit, train_monophones
from asrfeat.runs.run import Run
from asrfeat.search.decoder import Search
from asrfeat.search.system import System


def recipe(run: Run) -> None:
    frontend, train, dev, test = run.features()
    lexicon = run.corpus.lexicon

    def bigram(speech: Speech) -> Bigram:
        return estimate_bigram([u.words for u in speech.utterances if u.words], list(lexicon))

    mono = System(run.corpus.sample_rate, frontend, train_monophones(run, train), lexicon, PAUSES, Search())
    loop_tuned, bigram_tuned = run.tune(mono, dev), run.tune(mono.replace(bigram=bigram(train)), dev)

    if run.training.refit_passes:
        train += dev
        mono = mono.replace(model=refit(run, mono.model, Examples.of_words(train, lexicon, PAUSES)))
    for name, grammar, tuned in (("mono", None, loop_tuned), ("mono-bigram", bigram(train), bigram_tuned)):
        run.evaluate(name, mono.replace(bigram=grammar, search=tuned.search), test, dev_error_rate=tuned.error_rate)
    run.results.compare("mono-bigram", "mono")
