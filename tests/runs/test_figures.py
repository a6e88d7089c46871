"""What a run scores, and that the system which it saves is the one that it scored."""

import json

import numpy as np
import pytest
import soundfile
import torch
from torch import nn

import asrfeat
from asrfeat.corpus.demo import read_demo
from asrfeat.formats.trn import read_trn
from asrfeat.frontend.base import FrontEnd
from asrfeat.frontend.frames import Frames
from asrfeat.language.matching import is_filler
from asrfeat.runs.storage import load, save
from tests.small_demo import small_demo

DEMO = read_demo()
QUICK = {"model.gaussians": 2, "training.passes": 2, "decoding.penalty": -10, "decoding.lm_weight": 5}


class Mixing(FrontEnd, kind="test_mixing"):
    def __init__(self, dim: int = 39) -> None:
        super().__init__()
        self.dim = dim
        self.layers = nn.Sequential(nn.Linear(dim, dim), nn.BatchNorm1d(dim), nn.Dropout(0.5))
        self.gain = 1 + torch.rand(dim)

    def forward(self, frames):
        return frames.with_values(frames.values * self.gain + 0.05 * self.layers(frames.values))


class Hiding(FrontEnd, kind="test_hiding"):
    def __init__(self) -> None:
        super().__init__()
        self.hidden = [torch.rand(39)]

    def forward(self, frames):
        return frames.with_values(frames.values * self.hidden[0])


def test_a_plug_ins_layers_are_saved_and_follow_the_seed(tmp_path):
    corpus, test = small_demo(tmp_path), read_demo(tmp_path).test
    settings = [corpus, "+frontend.test_mixing.dim=39", *(f"{key}={value}" for key, value in QUICK.items())]
    for name, seed in (("first", 0), ("again", 0), ("other", 1)):
        torch.rand(1)
        assert (
            asrfeat.run("custom", out=tmp_path / name, overrides=settings, seed=seed).systems["custom"]["error_rate"]
            < 20
        )
    first, again, other = (asrfeat.load(tmp_path / name / "custom/model") for name in ("first", "again", "other"))
    assert torch.equal(first.features(test[0].audio), again.features(test[0].audio))
    assert not torch.equal(first.features(test[0].audio), other.features(test[0].audio))
    said = [utterance for utterance in test if utterance.speaker == test[0].speaker]
    transcripts = first.transcribe([utterance.audio for utterance in said], same_speaker=True)
    scored = read_trn(tmp_path / "first/custom/hyp.trn")
    assert [one.text for one in transcripts] == [" ".join(scored[utterance.id]) for utterance in said]


def test_a_system_that_changes_when_it_is_saved_is_not_reported(tmp_path):
    settings = {"corpus.root": small_demo(tmp_path).partition("=")[2], "+frontend.test_hiding": {}, **QUICK}
    with pytest.raises(asrfeat.InputError, match="out/custom/model: the system gives other scores once it is saved"):
        asrfeat.run("custom", out=tmp_path / "out", overrides=settings, cache=False)
    assert not (tmp_path / "out").exists()


def test_weights_that_were_never_saved_are_not_drawn_anew(tmp_path):
    save(stage := Mixing(3).eval(), tmp_path)
    frames = Frames.of([torch.randn(5, 3)])
    assert torch.equal(load(tmp_path)(frames).values, stage(frames).values)
    (tmp_path / "system.json").write_text(json.dumps({"format": 1, "system": {"part": ["test_mixing", {"dim": 3}]}}))
    with pytest.raises(asrfeat.InputError, match="draws weights that were not saved"):
        load(tmp_path)


def test_fillers_are_told_from_words():
    assert all(map(is_filler, ["++NOISE++", "[laughter]", "<UNK>", "<SPOKEN_NOISE>", "{LG}", "!SIL", "&=laughs"]))
    assert not any(map(is_filler, ["noise", "c++", "{", "<i", "for[get]-", "word(s)", "+voice", "sil"]))


def folder(root, change):
    for split, utterances in (("train", DEMO.train[::5]), ("dev", DEMO.dev[::8]), ("test", DEMO.test[::8])):
        for number, utterance in enumerate(utterances):
            samples, text = change(split, number, soundfile.read(utterance.audio)[0], " ".join(utterance.words))
            (speaker := root / split / utterance.speaker).mkdir(parents=True, exist_ok=True)
            soundfile.write(speaker / f"{utterance.id}.wav", samples, 16000)
            (speaker / f"{utterance.id}.txt").write_text(text)
    return {"corpus.root": root, **QUICK}


@pytest.mark.parametrize("experiment", ["custom", "phones"])
def test_a_noise_that_has_a_model_is_not_scored(tmp_path, experiment):
    def noisy(_, number, samples, text):
        burst = np.random.default_rng(number).normal(0, 0.1, 4000)
        return (samples, text) if number % 2 else (np.concatenate([burst, samples]), f"++NOISE++ {text}")

    entries = [f"{word} {' '.join(variants[0].phones)}" for word, variants in DEMO.lexicon.items()]
    (tmp_path / "lexicon").write_text("\n".join(["++NOISE++ +NOISE+", *entries]))
    settings = folder(tmp_path / "in", noisy) | {"corpus.lexicon": tmp_path / "lexicon"}
    found = asrfeat.run(experiment, "folder", tmp_path / "out", settings).systems[experiment]
    words = [word for utterance in DEMO.test[::8] for word in utterance.words]
    assert found["tokens"] == sum(1 if experiment == "custom" else len(DEMO.lexicon[word][0].phones) for word in words)
    assert not any("NOISE" in (tmp_path / "out" / experiment / name).read_text() for name in ("ref.trn", "hyp.trn"))
    assert "+NOISE+" in load(tmp_path / "out" / experiment / "model").model.hmms and found["error_rate"] < 25


def test_every_test_utterance_is_scored_in_letters(tmp_path):
    last_words, units = {0: "42", 1: "zo-"}, {0: "fortytwo", 1: "zo"}

    def with_unseen_words(split, number, samples, text):
        return samples, text + f" {last_words.get(number, 'zoo')}" * (split == "test")

    settings = folder(tmp_path / "in", with_unseen_words) | {"corpus.lexicon": "letters"}
    results = asrfeat.run("phones", "folder", tmp_path / "out", settings)
    expected = {u.id: (*"".join(u.words).lower(), *units.get(n, "zoo")) for n, u in enumerate(DEMO.test[::8])}
    assert read_trn(tmp_path / "out/phones/ref.trn") == expected and not results.skipped["test"]
    assert all(read_trn(tmp_path / "out/phones/hyp.trn").values())


def test_a_test_word_with_no_pronunciation_is_one_phone_that_is_never_right(tmp_path):
    def with_a_foreign_word(split, number, samples, text):
        return samples, text + " мир" * (split == "test")

    asrfeat.run("phones", "folder", tmp_path / "out", folder(tmp_path / "in", with_a_foreign_word))
    references = read_trn(tmp_path / "out/phones/ref.trn").values()
    assert [phones[-1] for phones in references] == ["?мир"] * len(DEMO.test[::8])
