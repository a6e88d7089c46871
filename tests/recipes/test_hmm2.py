import json

import numpy as np
import pytest
import torch

from asrfeat.cli import main
from asrfeat.corpus.demo import read_demo
from asrfeat.formats.trn import read_trn
from asrfeat.frontend.speech import extract
from asrfeat.recipes.hmm2.formants import agreement, praat_formants
from asrfeat.runs.storage import load

SYSTEMS = ["hmm2-freq", "seg-single", "seg-full-energy", "mfcc-seg-full", "robust-seg-single"]
SMALL = (
    "experiment=hmm2",
    f"hmm2.systems=[{','.join(SYSTEMS)}]",
    "hmm2.gaussians=1",
    "hmm2.single_passes=2",
    "hmm2.snrs=[0]",
    "hmm2.formant_utterances=3",
    "model.gaussians=1",
    "training.passes=1",
    "decoding.penalty=-10",
)


@pytest.fixture
def finished(run_experiment):
    return run_experiment(*SMALL)


def test_the_run_reports_every_part(finished):
    folder, results = finished
    systems = results["systems"]
    in_noise = [f"{name}-noise" for name in ("gmm", "robust", "mfcc-seg-full", "robust-seg-single")]
    assert list(systems) == ["gmm", "robust", *SYSTEMS, *in_noise]
    assert systems["robust-noise"]["error_rate"] == results["noise"]["robust"]["mean"] < results["noise"]["gmm"]["mean"]
    assert [claim["pairs"] for claim in results["claims"]] == [
        {"robust-seg-single-noise": "robust-noise"},
        {"mfcc-seg-full-noise": "gmm-noise"},
    ]
    assert systems["hmm2-freq"]["error_rate"] < systems["seg-single"]["error_rate"] / 2
    assert systems["seg-full-energy"]["training_features"] == "recognition"
    assert systems["seg-full-energy"]["first_pass_failures"] == {"train": 0, "dev": 0, "test": 0}
    assert results["noise"]["gmm"]["mean"] > systems["gmm"]["error_rate"]
    assert "against_baseline" in results["noise"]["mfcc-seg-full"]
    assert all((folder / f"figure{number}.png").read_bytes().startswith(b"\x89PNG") for number in (4, 5))
    said = read_trn(folder / "hmm2-freq/hyp.trn")
    for line in map(json.loads, (folder / "hmm2-freq/segmentation.jsonl").read_text().splitlines()):
        assert line["words"] == list(said.pop(line["id"]))
        assert line["phones"][-1][1] == len(line["states"]) == len(line["boundaries"])
    assert not said


@pytest.mark.parametrize("name", SYSTEMS)
def test_saved_systems_repeat_the_run_from_audio(finished, name):
    folder, _ = finished
    system, said, test = load(folder / name / "model"), read_trn(folder / name / "hyp.trn"), read_demo().test
    own = [utterance for utterance in test if utterance.speaker == test[0].speaker]
    found = system.recognise(extract(system.frontend, own, system.sample_rate).frames)
    assert [list(hypothesis.words) for hypothesis in found] == [list(said[utterance.id]) for utterance in own]


def test_extract_writes_boundaries_and_band_energies(finished, tmp_path):
    audio = read_demo().test[0].audio
    assert main(["extract", str(finished[0] / "seg-full-energy/model"), str(audio), "--out", str(tmp_path)]) == 0
    features = np.load(tmp_path / f"{audio.stem}.npy")
    assert features.shape[1] == 3 + 4
    assert (np.diff(features[:, :3], prepend=0, append=11) >= 1).all()


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("hmm2.bands=12", "12 subvectors allow 1 to 12 frequency states, not 13"),
        ("hmm2.systems=[seg-ful]", "did you mean seg-full"),
        ("hmm2.noise=/no/such/noise", "no such folder"),
    ],
)
def test_bad_settings_stop_the_run_before_training(override, cause, tmp_path, capsys):
    assert main(["run", "experiment=hmm2", override, f"hydra.run.dir={tmp_path}"]) != 0
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "gmm").exists()


def test_boundaries_that_follow_formants_beat_chance():
    formants = np.random.default_rng(0).normal([500, 1500, 2500], 150, (400, 3))
    found = agreement(formants, np.column_stack([formants[:, :2] + 10, np.full(400, 2500)]), seed=0)
    assert found.distance[:2] == pytest.approx([10, 10])
    assert min(found.shuffled_distance) > 80
    assert found.distance[2] == pytest.approx(found.shuffled_distance[2], rel=0.05)
    assert np.diag(found.correlation) == pytest.approx([1, 1, 0])


def test_praat_finds_the_formants_of_a_made_vowel():
    pytest.importorskip("parselmouth")
    from torchaudio.functional import lfilter

    sound = lfilter((torch.arange(4000) % 80 == 0).double(), *torch.tensor([[1, -0.95], [1, 0]]).double(), clamp=False)
    for hertz in (600, 1400, 2500, 3400):
        poles = torch.tensor([1, -2 * 0.97 * np.cos(2 * np.pi * hertz / 8000), 0.97**2])
        sound = lfilter(sound, poles, torch.tensor([1.0, 0, 0]).double(), clamp=False)
    voiced, silent = praat_formants(np.pad(sound.numpy(), (0, 4000)), 8000, np.array([0.25, 0.8]))
    assert voiced == pytest.approx([600, 1400, 2500], rel=0.05)
    assert np.isnan(silent).all()
