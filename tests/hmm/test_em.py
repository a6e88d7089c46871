import gc
import threading
import weakref
from dataclasses import replace

import numpy as np
import pytest
import torch

from asrfeat.corpus.demo import read_demo
from asrfeat.emissions.gmm import Gmm
from asrfeat.errors import InputError
from asrfeat.frontend.mfcc import Mfcc
from asrfeat.frontend.speech import extract
from asrfeat.hmm.acceptor import Pauses
from asrfeat.hmm.em import Schedule, expect, from_labels, train
from asrfeat.hmm.examples import Examples, labelled_spans
from asrfeat.hmm.held import one_ahead
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.topology import with_silences
from asrfeat.kernels import use
from asrfeat.systems.aligning import align


@pytest.fixture(scope="module")
def corpus():
    return read_demo()


@pytest.fixture(scope="module")
def speech(corpus):
    return extract(Mfcc(), corpus.train[:12], corpus.sample_rate)


def start(corpus, speech):
    shapes = with_silences([*corpus.lexicon.phones, "unseen"])
    model = AcousticModel.of(shapes, lambda pdfs: Gmm.flat(pdfs, speech.frames.values, split_frames=5))
    return model, Examples.of_words(speech, corpus.lexicon, Pauses())


@pytest.mark.parametrize("method", ["baum_welch", "viterbi"])
def test_em_never_lowers_the_likelihood(backend, corpus, speech, method):
    speech = speech.select(speech.frames.lengths.argsort()[:3]) if backend == "reference" else speech
    trained = train(*start(corpus, speech), Schedule(method, passes=4, beam=None), gaussians=2)
    for size in (None, 2):
        gains = np.diff([done.log_likelihood for done in trained.passes if done.gaussians == size])
        assert len(gains) == 3 and gains.min() > -1e-5 and gains.sum() > 0.05


def test_back_ends_and_batch_sizes_give_the_same_statistics(corpus, speech, monkeypatch):
    model, examples = start(corpus, speech)
    model, graphs = train(model, examples, Schedule(passes=2), gaussians=2).model, examples.compile(model)
    with use("reference"):
        plain = expect(model, graphs, speech.frames, Schedule(beam=None))
    monkeypatch.setattr("asrfeat.acoustic.batches.SPARSE_FRAMES", 500)
    monkeypatch.setattr("asrfeat.hmm.examples.PART_FRAMES", 900)
    fast = expect(model, examples.parts(model), speech.frames, Schedule(beam=None))
    torch.testing.assert_close(fast[:4], plain[:4], rtol=1e-3, atol=1e-2)


def test_automatic_passes_stop_when_the_gain_is_small(corpus, speech):
    trained = train(*start(corpus, speech), Schedule(passes="auto", tolerance=0.1, max_passes=30))
    gains = np.diff([done.log_likelihood for done in trained.passes])
    assert gains[-1] < 0.1 <= gains[1:-1].min()


def test_digital_silence_and_unseen_states_stay_finite(backend, corpus, speech):
    silent = replace(speech, frames=speech.frames.with_values(torch.zeros_like(speech.frames.values))).select([0, 1])
    model, examples = start(corpus, silent)
    trained = train(model, examples, Schedule(passes=2), gaussians=2).model
    assert all(tensor.isfinite().all() for tensor in trained.buffers())
    assert trained.emission(speech.frames.values).isfinite().all()
    torch.testing.assert_close(trained.matrix("unseen"), model.matrix("unseen"))


def test_unusable_utterances_are_skipped_with_their_causes(corpus, speech):
    a, b, c, *rest = speech.utterances
    bad = replace(a, words=()), replace(b, words=("XYZZY",)), replace(c, words=c.words * 50)
    damaged = replace(speech, utterances=(*bad, *rest))
    skipped = train(*start(corpus, damaged), Schedule(passes=1)).skipped
    assert list(skipped) == [a.id, b.id, c.id]
    for utterance, cause in zip(bad, ["empty", "no pronunciation for XYZZY", "too short"], strict=True):
        assert str(utterance.audio) in skipped[utterance.id] and cause in skipped[utterance.id]
    with pytest.raises(InputError, match=r"(?s)no utterance can be used.*too short"):
        train(*start(corpus, damaged.select([0, 1, 2])), Schedule(passes=1))


def test_time_labels_start_each_state_from_its_own_frames(corpus, speech):
    model, _ = start(corpus, speech)
    one_state = AcousticModel.of(
        with_silences(corpus.lexicon.phones, 1), lambda pdfs: model.emission.select([0] * pdfs)
    )
    started = from_labels(one_state, speech, {})
    rows = [
        values[first:end]
        for utterance, values in zip(speech.utterances, speech.frames.split(), strict=True)
        for first, end, unit in labelled_spans(utterance, speech.frames, len(values), {})
        if unit == "S"
    ]
    torch.testing.assert_close(started.emission.means[started.hmms["S"].pdfs[0]], torch.cat(rows).mean(0))
    with pytest.raises(InputError, match="'sh' has no model"):
        from_labels(model, speech, {"S": "sh"})


def test_graphs_are_compiled_once_for_a_models_shape_and_the_same_words(corpus, speech, monkeypatch):
    compiled, plain = [], Examples.compile
    monkeypatch.setattr(Examples, "compile", lambda self, model: compiled.append(self) or plain(self, model))
    model, examples = start(corpus, speech)
    model = train(model, examples, Schedule(passes=2), gaussians=2).model
    model = train(model, start(corpus, speech)[1], Schedule(passes=1)).model
    align(model, start(corpus, speech)[1])
    assert len(compiled) == 1

    word = speech.utterances[0].words[0]
    reworded = replace(speech, utterances=tuple(replace(u, words=(word,)) for u in speech.utterances))
    others = [
        (model.with_skips(), examples),
        (model, Examples.of_words(reworded, corpus.lexicon, Pauses())),
        (model, Examples.of_words(speech, corpus.lexicon.extended({word: [(["unseen"], 1.0)]}), Pauses())),
        (model, Examples.of_words(speech, corpus.lexicon, Pauses(between=[None]))),
    ]
    for count, other in enumerate(others, 2):
        align(*other)
        assert len(compiled) == count


def test_held_graphs_go_with_their_model(corpus, speech):
    model, examples = start(corpus, speech)
    graphs = weakref.ref(next(examples.parts(model, hold=True)))
    assert graphs() is not None
    del model
    gc.collect()
    assert graphs() is None


def test_the_next_part_is_made_while_one_is_in_use():
    made = [threading.Event() for _ in range(4)]
    parts = one_ahead(lambda number: made[number].set() or number, range(4))
    assert next(parts) == 0 and made[1].wait(30) and not made[2].is_set()
    assert list(parts) == [1, 2, 3]
