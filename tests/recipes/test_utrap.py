import json

import numpy as np
import pytest
import soundfile
import torch

from asrfeat.cli import main
from asrfeat.corpus.demo import DATA, read_demo
from asrfeat.formats.trn import read_trn
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.speech import extract
from asrfeat.runs.storage import load
from tests.small_demo import small_demo

QUICK = (
    *("training.passes=2", "training.refit_passes=0", "model.gaussians=1", "decoding.penalty=-20"),
    *("tandem.band_descent.epochs=1", "tandem.band_descent.epoch_size=60000", "tandem.band_descent.batch_size=1000"),
    *("tandem.descent.epochs=3", "tandem.descent.batch_size=256"),
)
CLEAN = "experiment=utrap", "utrap.systems=[plp,trap,utrap]"
NOISE = (
    *("experiment=utrap_noise", "utrap_noise.test_snrs=[20,0]", "utrap_noise.network_copies=1"),
    *(
        "utrap_noise.systems=[mfcc,robust,whitened,robust+utrap]",
        "utrap_noise.words={states:8,gaussians:1,silence_gaussians:2}",
    ),
)


def cut_down(folder, timed):
    """Part of the demo corpus, with or without its phone times."""
    rows = [json.loads(line) for line in (DATA / "utterances.jsonl").read_text().splitlines()]
    steps = {"train": 3, "dev": 6, "test": 8}
    rows = [row | ({} if timed else {"phones": []}) for n, row in enumerate(rows) if n % steps[row["split"]] == 0]
    (folder / "utterances.jsonl").write_text("\n".join(map(json.dumps, rows)))
    for name in ("audio", "lexicon.txt"):
        (folder / name).symlink_to(DATA / name)
    return folder


@pytest.fixture(scope="module")
def clean(run_experiment, tmp_path_factory):
    root = cut_down(tmp_path_factory.mktemp("untimed"), timed=False)
    return *run_experiment(*CLEAN, f"corpus.root={root}", *QUICK), read_demo(root)


@pytest.fixture(scope="module")
def noisy(run_experiment, tmp_path_factory):
    root = cut_down(tmp_path_factory.mktemp("timed"), timed=True)
    return *run_experiment(*NOISE, f"corpus.root={root}", *QUICK), read_demo(root)


def test_the_systems_of_table_1_learn_from_aligned_phones(clean):
    folder, results, corpus = clean
    assert list(results["systems"]) == ["plp", "trap", "utrap"]
    assert all(system["error_rate"] < 30 for system in results["systems"].values())
    # The merger alone can make fair features of band networks that have learnt nothing.
    assert all(own["dev_band_accuracy"] > 40 for own in results["networks"].values())
    assert results["phone_times"] == {"from_corpus": 0, "aligned": len(corpus.train + corpus.dev)}
    assert results["networks"]["utrap"]["band_parameters"] == 51 * 101 + 102 * 9
    assert results["networks"]["trap"]["band_parameters"] == 15 * (51 * 101 + 102 * 7)
    assert {event for bands in results["events"].values() for event in bands} == set(range(1, 10))
    assert all((folder / name).read_bytes().startswith(b"\x89PNG") for name in ("events.png", "patterns.png"))


@pytest.mark.parametrize(
    "task", [(*CLEAN[:1], "utrap.systems=[utrap]"), (*NOISE, "utrap_noise.systems=[robust+utrap]")]
)
def test_the_networks_can_learn_from_another_corpus(run_experiment, clean, tmp_path, task):
    other = "+corpus@tandem.corpus=demo", small_demo(tmp_path, 7).replace("corpus.", "tandem.corpus.")
    root = f"corpus.root={clean[1]['config']['corpus']['root']}"
    folder, results = run_experiment(*task, root, *other, *QUICK)
    assert results["networks_phone_times"]["from_corpus"] == len(read_demo(tmp_path).train + read_demo(tmp_path).dev)
    assert results["networks"]["utrap"]["dev_band_accuracy"] > 35
    if "utrap" in results["systems"]:
        own, borrowed = (
            next(s for s in load(f / "utrap/model").frontend if s.kind == "trap") for f in (clean[0], folder)
        )
        assert not torch.equal(own.basis, borrowed.basis)


@pytest.mark.parametrize("name", ["trap", "utrap"])
def test_a_saved_system_says_what_the_run_said(clean, name):
    folder, _, corpus = clean
    system = load(folder / name / "model")
    speech = extract(system.frontend, corpus.test, system.sample_rate)
    said = {u.id: found.words for u, found in zip(speech.utterances, system.recognise(speech.frames), strict=True)}
    assert said == {name: tuple(words) for name, words in read_trn(folder / name / "hyp.trn").items()}


def test_noise_is_scored_by_condition_and_ratio(noisy):
    folder, results, corpus = noisy
    assert list(results["systems"]) == [
        f"{s}-{c}" for s in ("mfcc", "robust", "whitened", "robust+utrap") for c in ("wm", "mm", "hm")
    ]
    assert results["phone_times"]["aligned"] == 0
    for name, system in results["systems"].items():
        by_snr = results["by_snr"][name]
        assert system["tokens"] == 2 * sum(len(u.words) for u in corpus.test)
        assert system["error_rate"] == pytest.approx((by_snr["20dB"] + by_snr["0dB"]) / 2)
        assert by_snr["20dB"] < by_snr["0dB"]
    assert (folder / "snr.png").read_bytes().startswith(b"\x89PNG")


def test_the_whitened_baseline_differs_by_that_step_alone(noisy):
    folder, results, _ = noisy
    robust, whitened = (
        [stage.kind for stage in load(folder / f"{n}-wm/model").frontend] for n in ("robust", "whitened")
    )
    assert whitened == [*robust, "affine"]
    assert [claim["pairs"]["robust+utrap-wm"] for claim in results["claims"]] == ["robust-wm", "whitened-wm"]


def test_word_models_have_their_sizes_and_a_tied_pause(noisy):
    model = load(noisy[0] / "robust-wm/model").model
    sizes = {name: model.emission.sizes[list(hmm.pdfs)].tolist() for name, hmm in model.hmms.items()}
    assert (sizes.pop("sil"), sizes.pop("sp")) == ([2, 2, 2], [2])
    assert all(own == [1] * 8 for own in sizes.values())
    assert model.hmms["sp"].pdfs == model.hmms["sil"].pdfs[1:2]


def test_commands_take_the_52_features(noisy, tmp_path, capsys):
    folder, _, corpus = noisy
    model, audio = str(folder / "robust+utrap-hm/model"), corpus.train[0].audio
    assert main(["extract", model, str(audio), "--out", str(tmp_path)]) == 0
    assert np.load(tmp_path / f"{audio.stem}.npy").shape == ((soundfile.info(audio).frames - 400) // 160 + 1, 52)
    assert main(["transcribe", model, str(audio)]) == 0
    assert capsys.readouterr().out.splitlines()[-1].split("\t")[1].split() == list(corpus.train[0].words)


@pytest.mark.parametrize("samples", [torch.zeros(16000), torch.full((16000,), 0.5), torch.rand(400), torch.zeros(9)])
def test_silence_a_constant_and_one_frame_or_none_give_finite_features(clean, noisy, samples):
    for model in (clean[0] / "plp", clean[0] / "trap", clean[0] / "utrap", noisy[0] / "robust+utrap-wm"):
        values = load(model / "model").frontend(Frames.of([samples], 16000)).values
        assert len(values) == max(0, (len(samples) - 400) // 160 + 1)
        assert values.isfinite().all()


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        (["experiment=utrap", "tandem.bands=30"], "30 critical bands do not fit a sample rate of 16000 Hz"),
        (["experiment=utrap", "tandem.context=100"], "odd number"),
        (["experiment=utrap", "tandem.terms=102"], "from 1 to 101 DCT terms"),
        (["experiment=utrap", "+tandem.descent.epoch=1"], "epoch"),
        (["experiment=utrap", "utrap.systems=[utarp]"], "utrap-sequential"),
        (["experiment=utrap_noise", "utrap_noise.noise={folder}"], "holds no audio"),
        (["experiment=utrap_noise", "utrap_noise.rasta_taps=50"], "odd number"),
    ],
)
def test_bad_settings_are_refused_before_any_training(overrides, cause, tmp_path, capsys):
    assert main(["run", *(text.format(folder=tmp_path) for text in overrides), f"hydra.run.dir={tmp_path}"]) != 0
    assert cause in capsys.readouterr().err
    assert not list(tmp_path.glob("*/model"))
