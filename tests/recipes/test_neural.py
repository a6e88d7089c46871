"""experiment=neural, on a cut of the synthetic corpus."""

import json
import re
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import torch

import asrfeat
from asrfeat.cli import main
from asrfeat.corpus.demo import read_demo
from asrfeat.frontend.encoders import Encoder
from asrfeat.frontend.speech import extract
from asrfeat.runs import storage
from asrfeat.runs.configs import groups
from tests.recipes.test_custom import repeats_from_audio
from tests.runs.test_scale import torchrun
from tests.small_demo import small_demo
from tests.tiny_encoders import checkpoint

QUICK = ["model.gaussians=2", "training.updates=1", "context.min_frames=40", "neural.epochs=6", "encoder.masking=0"]
QUICK += ["neural.batch_seconds=3", "neural.optimiser.learning_rate=0.03", "neural.optimiser.precision=float32"]
TDNN = "encoder.network={hidden:48,bottleneck:16,layers:1,width:32,dropout:0}"
SMALLER = {
    "tdnnf": [TDNN, "encoder.shift=0.03"],
    "conformer": ["encoder.network={width:32,hidden:48,layers:1,heads:2,kernel:3,dropout:0}", "encoder.shift=0.03"],
    "pretrained": [TDNN, "encoder.projection=32"],
}
MEASURED = {  # word errors in %
    "tdnnf": {"cross_entropy": 13.2, "ctc": 11.3, "flat_mmi": 7.5, "lfmmi": 3.8},
    "conformer": {"cross_entropy": 7.5, "ctc": 7.5, "flat_mmi": 3.8, "lfmmi": 5.7},
    "pretrained": {"cross_entropy": 35.8, "ctc": 41.5, "flat_mmi": 20.8, "lfmmi": 26.4},
}
MARGIN = 20  # points, or ten of the 53 words: another processor's rounding acts on these toys as another seed does
SAID = read_demo().dev[1]


@pytest.fixture(scope="module")
def corpus(tmp_path_factory):
    return small_demo(tmp_path_factory.mktemp("demo"))


@pytest.fixture(scope="module")
def whisper(tmp_path_factory):
    network = checkpoint(
        folder := tmp_path_factory.mktemp("whisper"), "Whisper", sizes={"d_model": 48, "init_std": 0.05}
    )
    network.encoder.embed_positions.weight.data.zero_()  # they would drown what random weights keep of the spectrum
    network.save_pretrained(folder)
    return folder


@pytest.fixture
def run(corpus, whisper, tmp_path, monkeypatch):
    monkeypatch.setattr("asrfeat.runs.report.write_report", str)

    def run(encoder, criterion, *more):
        model = [f"encoder.model={whisper}"] * (encoder == "pretrained")
        chosen = f"encoder={encoder}", f"criterion={criterion}", *model, *SMALLER.get(encoder, [])
        longer = ["neural.epochs=12"] * (criterion == "ctc")  # it gives only blanks at first
        return asrfeat.run("neural", out=tmp_path / "out", overrides=[corpus, *QUICK, *chosen, *longer, *more])

    return run


@pytest.mark.parametrize(("encoder", "criterion"), list(product(SMALLER, groups()["criterion"])))
def test_every_encoder_learns_under_every_criterion(run, corpus, tmp_path, monkeypatch, encoder, criterion):
    if criterion in ("ctc", "flat_mmi"):
        monkeypatch.setattr("asrfeat.runs.run.train", lambda *_: pytest.fail("Gaussians were trained"))
    assert run(encoder, criterion).systems["neural"]["error_rate"] < MEASURED[encoder][criterion] + MARGIN
    assert repeats_from_audio(tmp_path / "out", "neural", corpus)
    text = " ".join(SAID.words)
    aligned = asrfeat.load(tmp_path / "out/neural/model").align(SAID.audio, text)
    assert aligned.text == text
    pairs = zip(aligned.words, SAID.word_times, strict=True)
    lags = [(word.start + word.end - truth.start - truth.end) / 2 for word, truth in pairs]
    assert np.abs(lags).mean() < (0.06 if criterion in ("lfmmi", "cross_entropy") else 0.2)


def test_ctc_on_letters_spells_a_word_that_its_language_model_lacks(run, corpus, tmp_path):
    missing = "CHOOSE"
    known = ["<s>", "</s>", *sorted(set(read_demo().lexicon) - {missing})]
    lines = ["\\data\\", f"ngram 1={len(known)}", "\\1-grams:", *(f"-1.8 {word}" for word in known), "\\end\\"]
    (tmp_path / "lm.arpa").write_text("\n".join(lines))
    task = "corpus.lexicon=letters", "lm=arpa", f"lm.path={tmp_path}/lm.arpa"
    figures = run("tdnnf", "ctc", *task, "criterion.open_vocabulary=true", "decoding.penalty=0.5").systems["neural"]
    assert figures["error_rate"] < 18.9 + MARGIN
    assert figures["penalty"] == 0.5
    assert repeats_from_audio(tmp_path / "out", "neural", corpus)

    model = tmp_path / "out/neural/model"
    system = storage.load(model)
    assert missing not in system.ngram.words
    freer = system.replace(search=system.search.replace(unknown_cost=0.0, lm_weight=0.1))
    speech = extract(system.frontend, read_demo().test[::12], system.sample_rate)
    assert {word for heard in freer.recognise(speech.frames) for word in heard.words} - set(system.ngram.words)
    recogniser = asrfeat.load(model)
    assert recogniser.saved.search.lm_weight == figures["lm_weight"]
    text = " ".join(SAID.words)
    assert recogniser.align(SAID.audio, text).text == text
    heard = {word.label for word in recogniser.transcribe(SAID.audio).words}
    (tmp_path / "words").write_text("\n".join(sorted(set(read_demo().lexicon) - heard)))
    others = {word.label for word in asrfeat.load(model, lexicon=tmp_path / "words").transcribe(SAID.audio).words}
    assert heard and others and others.isdisjoint(heard)


def test_a_real_whisper_learns_letters_and_runs_once(run, tmp_path, monkeypatch):
    hub = pytest.importorskip("huggingface_hub")
    try:
        hub.hf_hub_download("openai/whisper-tiny", "model.safetensors")
    except hub.errors.LocalEntryNotFoundError as error:
        pytest.skip(f"openai/whisper-tiny cannot be downloaded: {error}")
    seconds, states = [], Encoder.states
    monkeypatch.setattr(Encoder, "states", lambda *given: seconds.append(given[1].numel() / 16000) or states(*given))
    task = "encoder.model=openai/whisper-tiny", "encoder.layers=[1,2]", "corpus.lexicon=letters", "lm=transcripts"
    assert run("pretrained", "ctc", *task, "criterion.delimiter=true").systems["neural"]["error_rate"] < 24.5 + MARGIN
    assert sum(seconds) > 100
    seconds.clear()
    run("pretrained", "flat_mmi", *task, "neural.epochs=1", "decoding.lm_weight=10", "decoding.penalty=0")
    assert sum(seconds) <= 4  # only the check of the saved system

    model = tmp_path / "out/neural/model"
    assert re.search(r'"revision": "[0-9a-f]{40}"', (model / "system.json").read_text())
    assert (model / "tensors.safetensors").stat().st_size < 500_000


@pytest.mark.parametrize(
    ("family", "train", "criterion", "layers"),
    [("Whisper", "top", "lfmmi", {"1"}), ("WavLM", "all", "ctc", {"0", "1"})],
)
def test_only_the_layers_that_are_trained_change_and_are_saved(run, corpus, tmp_path, family, train, criterion, layers):
    original = dict(checkpoint(tmp_path / "encoder", family).named_parameters())
    settings = f"encoder.model={tmp_path}/encoder", f"encoder.train={train}", "encoder.top_layers=1", "neural.epochs=2"
    settings += "neural.batch_seconds=12", "neural.optimiser.accumulation=2", "decoding.penalty=-10"
    run("pretrained", criterion, *settings)
    losses = json.loads((tmp_path / "out/results.json").read_text())["curves"][-1]["values"]
    assert losses[2] < losses[1] < losses[0]
    assert repeats_from_audio(tmp_path / "out", "neural", corpus)

    system = asrfeat.load(tmp_path / "out/neural/model")
    body = system.saved.model.emission.body
    assert {re.search(r"layers\.(\d)", name)[1] for name in body.names} == layers
    prefix = "encoder." * (family == "Whisper")
    moves = [(new - original[prefix + name]).abs().max() for name, new in zip(body.names, body.trained, strict=True)]
    assert 0 < max(moves) < 0.02  # at the pretrained rate, and not the head's
    for name, weight in body.encoder.loaded(torch.device("cpu")).network.named_parameters():
        assert "embed_positions" in name or torch.equal(weight, original[prefix + name])
    assert system.align(SAID.audio, " ".join(SAID.words)).words


@pytest.mark.parametrize(("criterion", "features"), [("flat_mmi", "spe"), ("cross_entropy", "articulatory")])
def test_phones_with_an_auxiliary_output_and_its_control(run, tmp_path, criterion, features):
    results = run(
        "tdnnf",
        criterion,
        "neural.task=phones",
        f"neural.auxiliary={features}",
        "neural.control=true",
        "neural.epochs=3",
        "decoding.lm_weight=10",
    )
    assert all(results.systems[name]["error_rate"] < 22 + MARGIN for name in ("neural", "control"))
    assert len(json.loads((tmp_path / "out/results.json").read_text())["comparisons"]) == 1
    neural, control = (asrfeat.load(tmp_path / "out" / name / "model").saved for name in ("neural", "control"))
    assert neural.parameter_count == control.parameter_count
    assert not torch.equal(neural.model.emission.output_weight, control.model.emission.output_weight)


def test_epochs_are_logged_and_drawn_and_unusable_utterances_named(corpus, tmp_path, capsys):
    events = pytest.importorskip("tensorboard.backend.event_processing.event_accumulator")
    task = "experiment=neural", corpus, *QUICK, TDNN, "criterion=ctc", "criterion.longest=2.5", "neural.epochs=2"
    assert main(["run", *task, "decoding.penalty=-10", f"hydra.run.dir={tmp_path}"]) == 0
    assert "epoch 2 of 2" in capsys.readouterr().err
    results = json.loads((tmp_path / "results.json").read_text())
    drawn = events.EventAccumulator(str(tmp_path / "tensorboard")).Reload().Scalars("tdnnf/dev loss")
    assert [point.value for point in drawn] == pytest.approx(results["curves"][-1]["values"][1:])
    causes = results["skipped"]["train"].values()
    assert causes and all("past criterion.longest=2.5" in cause for cause in causes)


@pytest.mark.parametrize(
    ("overrides", "reason"),
    [
        (["encoder=own"], "needs encoder.kind"),
        (["encoder=own", "encoder.kind=gmm"], "is not a network"),
        (["encoder=conformer", "encoder.network.heads=5"], "must divide its width"),
        (["+neural.optimiser.epochs=3"], "set neural.epochs"),
        (["neural.auxiliary=spe", "corpus.lexicon=letters"], "has no row for the phone"),
        (["neural.auxiliary=articulatory", "corpus.lexicon=letters"], "has no row for the phone"),
        (["encoder=pretrained", "encoder.model=WHISPER", "encoder.layers=[3]"], "no layer 3"),
    ],
)
def test_what_makes_no_sense_is_refused_before_any_work(overrides, reason, corpus, whisper, tmp_path, monkeypatch):
    monkeypatch.setattr("asrfeat.runs.run.extract", lambda *_: pytest.fail("features were made"))
    monkeypatch.setattr("asrfeat.runs.run.extract_local", lambda *_: pytest.fail("features were made"))
    overrides = [override.replace("WHISPER", str(whisper)) for override in overrides]
    with pytest.raises(asrfeat.InputError, match=reason):
        asrfeat.run("neural", out=tmp_path, overrides=[corpus, *overrides])


def test_each_rank_reads_only_its_share(corpus, tmp_path):
    task = (
        corpus,
        *QUICK,
        TDNN,
        "neural.epochs=2",
        "neural.batch_seconds=12",
        "training.passes=1",
        "decoding.penalty=-10",
    )
    done = torchrun(Path(__file__).parents[1] / "runs/child_neural.py", tmp_path, *task)
    assert done.returncode == 0, done.stderr
    for criterion in ("lfmmi", "flat_mmi"):
        losses = json.loads((tmp_path / criterion / "results.json").read_text())["curves"][-1]["values"]
        assert losses[2] < losses[1] < losses[0]


def test_the_training_loop_of_the_manual():
    page = (Path(__file__).parents[2] / "docs/neural.md").read_text(encoding="utf-8")
    (example,) = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    assert len(example.splitlines()) < 30
    exec(example, {})
