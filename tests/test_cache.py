"""Resuming in the middle of EM and of network training, and what goes into a key."""

import gc
import time
import weakref

import numpy as np
import pytest
import torch
from torch.nn.functional import mse_loss

from asrfeat.acoustic.batches import each_utterance
from asrfeat.corpus.demo import read_demo
from asrfeat.emissions.gmm import Gmm
from asrfeat.errors import InputError
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.mfcc import Mfcc
from asrfeat.frontend.speech import extract
from asrfeat.hmm.acceptor import Pauses
from asrfeat.hmm.em import Schedule, train
from asrfeat.hmm.examples import Examples
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.topology import with_silences
from asrfeat.nets.datasets import Dataset
from asrfeat.nets.mlp import Mlp
from asrfeat.nets.optimisers import OptimiserSettings
from asrfeat.nets.trainer import train_network
from asrfeat.parts.fingerprint import fingerprint
from asrfeat.parts.packing import pack, unpack
from asrfeat.runtime.cache import Entry, caching
from asrfeat.systems.aligning import align


def in_stops_and_starts(task, monkeypatch):
    """Interrupt the task after everything that it stores. Returns its result, and how many times it stored."""
    store, stops = Entry.store, 0

    def interrupted(entry, value):
        store(entry, value)
        raise KeyboardInterrupt

    monkeypatch.setattr(Entry, "store", interrupted)
    with caching(True):
        while stops < 100:
            try:
                return task(), stops
            except KeyboardInterrupt:
                stops += 1
    raise AssertionError("it never gets any further")


def test_em_resumes_after_every_pass_and_alignments_are_kept(monkeypatch):
    corpus = read_demo()
    speech = extract(Mfcc(), corpus.train[:6], corpus.sample_rate)
    model = AcousticModel.of(with_silences(corpus.lexicon.phones), lambda n: Gmm.flat(n, speech.frames.values))
    examples = Examples.of_words(speech, corpus.lexicon, Pauses())

    def task():
        trained = train(model, examples, Schedule(passes="auto", tolerance=0.2), gaussians=3)
        return trained, [path.units for path in align(trained.model, examples)]

    (whole, units), ((resumed, kept_units), stops) = task(), in_stops_and_starts(task, monkeypatch)
    assert resumed.passes == whole.passes and stops == len(whole.passes) + 1 and kept_units == units
    torch.testing.assert_close(resumed.model.state_dict(), whole.model.state_dict(), rtol=0, atol=0)


def test_a_network_resumes_after_every_epoch(monkeypatch):
    inputs = torch.randn(60, 3, generator=torch.Generator().manual_seed(0))
    data = Dataset.of(inputs[:40], inputs[:40, :1].abs()), Dataset.of(inputs[40:], inputs[40:, :1].abs())

    def task():
        return train_network(Mlp.random(3, 4, 1, 0), mse_loss, *data, OptimiserSettings(30, 8, 0.05, tolerance=0.1))

    whole, (resumed, stops) = task(), in_stops_and_starts(task, monkeypatch)
    assert resumed.dev_losses == whole.dev_losses and 3 <= stops == len(whole.dev_losses) - 1 < 30
    torch.testing.assert_close(resumed.network.state_dict(), whole.network.state_dict(), rtol=0, atol=0)


def test_different_values_have_different_fingerprints():
    zeros = torch.zeros(2, 3)
    values = [zeros, zeros.T, zeros.int(), 1, "1", None, ["a", "b"], [["a"], "b"], "a,b", Mfcc(), Mfcc(lifter=0)]
    assert len(set(map(fingerprint, values))) == len(values) and fingerprint(Mfcc()) == fingerprint(Mfcc())


def test_an_array_of_one_value_has_a_fingerprint_whatever_its_strides():
    assert fingerprint(np.arange(1)[:, None]) == fingerprint(np.zeros((1, 1), int)) != fingerprint(np.ones((1, 1), int))


def test_new_code_or_another_back_end_misses(monkeypatch):
    def value(made, *circumstances):
        with caching(True, *circumstances):
            return Entry("test", lambda: "inputs").get(lambda: made)

    assert [value(1), value(2), value(3, "reference")] == [1, 1, 3]
    monkeypatch.setattr("asrfeat.runtime.cache.code_version", lambda: "edited")
    assert value(4) == 4


def test_running_out_of_memory_halves_the_batch():
    frames, tried = Frames.of([torch.zeros(length, 1) for length in (9, 2, 8, 1, 3, 7)]), []

    def work(rows, scores, room=12):
        tried.append(scores.lengths.tolist())
        if scores.lengths.sum() > room:
            raise torch.OutOfMemoryError
        return rows.tolist()

    emission = Gmm.flat(1, frames.values)
    assert each_utterance(emission, frames, work) == list(range(6))
    assert tried == [[9, 2, 8, 1, 3, 7], [2, 1, 3, 7], [2, 1, 3], [7], [8], [9]]
    with pytest.raises(InputError, match="one utterance of 9 frames"):
        each_utterance(emission, frames, lambda rows, scores: work(rows, scores, room=8))


def test_the_cache_drops_what_was_used_longest_ago_but_not_what_a_job_uses(monkeypatch, tmp_path):
    monkeypatch.setenv("ASRFEAT_CACHE", str(tmp_path))
    monkeypatch.setenv("ASRFEAT_CACHE_LIMIT", "13000e-9")  # three entries

    def use(names):
        for name in names:
            Entry(name, lambda: 0).get(lambda: torch.zeros(1000))
            time.sleep(0.02)
        return "".join(sorted(file.name[0] for file in (tmp_path / "stages").iterdir()))

    for names in ("abc", "a", "d"):
        with caching(True):
            left = use(names)
    assert left == "acd"
    with caching(True):
        assert use("cefg") == "cefg"
        with caching(True):  # another job
            assert use("h") == "cefgh"
    assert use("") == "efg"
    (tmp_path / "running/killed.uses").write_text("\n".join(file.name for file in (tmp_path / "stages").iterdir()))
    with caching(True):
        assert use("i") == "fgi"
    assert not list((tmp_path / "running").iterdir())
    monkeypatch.setenv("ASRFEAT_CACHE_LIMIT", "lots")
    with pytest.raises(InputError, match="ASRFEAT_CACHE_LIMIT=lots"), caching(True):
        pass


def test_packing_does_not_hold_tensors_until_a_garbage_collection():
    """An encoder's outputs pass through the cache a part at a time, and must not pile up."""
    gc.disable()
    try:
        tensor = torch.zeros(3)
        description, tensors = pack([tensor])
        alive = weakref.ref(tensor), weakref.ref(*tensors.values())
        unpack(description, tensors)
        del tensor, tensors
        assert [reference() for reference in alive] == [None, None]
    finally:
        gc.enable()
