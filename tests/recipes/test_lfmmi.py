"""emission=lfmmi beyond what test_custom.py shows: its networks, its saved system and its resuming."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import torch

import asrfeat
from asrfeat.cli import main
from asrfeat.corpus.demo import read_demo
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.patterns import windowed_dct
from asrfeat.nets import trainer
from asrfeat.nets.bodies import Detecting, Merged, Tdnn
from asrfeat.nets.mlp import Mlp
from asrfeat.nets.orthogonal import orthogonalised
from asrfeat.nets.scorer import NetworkScorer
from asrfeat.nets.spe import SpeDetector
from asrfeat.nets.trap import Trap
from asrfeat.runs.storage import load, save
from asrfeat.systems.vote import Vote
from tests.recipes.test_custom import MARGIN, QUICK, SMALLER
from tests.small_demo import small_demo

TASK = "experiment=custom", "emission=lfmmi", *QUICK, *SMALLER["lfmmi"], "emission.descent.epochs=9"
TASK += ("decoding.penalty=auto",)
SAID = read_demo().dev[1]


@pytest.fixture(scope="module")
def corpus(tmp_path_factory):
    return small_demo(tmp_path_factory.mktemp("demo"))


def test_a_saved_system_transcribes_aligns_and_votes(run_experiment, corpus, tmp_path):
    folder, results = run_experiment(*TASK, corpus, "lm=transcripts", "context=trees")
    losses = results["curves"][-1]["values"]
    assert len(losses) == 10 and losses[-1] < losses[1] < losses[0]
    assert "dev loss of a network" in (folder / "report.html").read_text()
    system = asrfeat.load(folder / "custom/model")
    network = system.saved.model.emission
    assert results["systems"]["custom"]["parameters"] > network.parameter_count > network.output_weight.numel() + 10_000
    mixtures = load(Path(__file__).parents[1] / "fixtures/format1/gmm")
    save(Vote([system.saved, system.saved, mixtures], [39 + 24, 39 + 24, 39]), tmp_path / "vote")
    text = " ".join(SAID.words)
    for transcript in (
        system.transcribe(SAID.audio),
        system.align(SAID.audio, text),
        asrfeat.load(tmp_path / "vote").transcribe(SAID.audio),
    ):
        assert transcript.text == text
        assert [word.end for word in transcript.words] == pytest.approx(
            [word.end for word in SAID.word_times], abs=0.12
        )

    emission, other = system.saved.model.emission, " ".join(read_demo().dev[0].words)
    save(
        system.saved.replace(model=system.saved.model.replace(emission=emission.replace(usual_misfit=0.0))),
        tmp_path / "strict",
    )
    strict = asrfeat.load(tmp_path / "strict").align(SAID.audio, text)
    assert strict.confidence < system.align(SAID.audio, text).confidence > 0.9
    assert system.align(SAID.audio, other).doubtful


@pytest.mark.parametrize(
    ("network", "criterion", "measured"),
    [("tdnnf", "cross_entropy", 22.6), ("utrap", "mmi", 24.5), ("spe", "mmi", 5.7)],
)
def test_each_network_and_criterion_learns(run_experiment, corpus, network, criterion, measured):
    chosen = f"emission.network={network}", f"emission.criterion={criterion}", "emission.networks.spe.descent.epochs=2"
    folder, results = run_experiment(*TASK, corpus, *chosen)
    assert results["systems"]["custom"]["error_rate"] < measured + MARGIN
    assert asrfeat.load(folder / "custom/model").transcribe(SAID.audio).words


def encoded(body, width, frames, shifts=(0,)):
    return NetworkScorer(body, body.state_dict(), torch.zeros(1, width), torch.zeros(1), shifts).encode(frames)


def test_the_papers_bodies_are_their_front_ends_on_every_third_frame():
    frames = Frames.of([torch.randn(40, 4, generator=torch.Generator().manual_seed(0))])
    trap, merger = Trap(windowed_dct(7, 3), Mlp.random(3, 5, 2)), Mlp.random(8, 5, 3)
    detector = SpeDetector(Mlp.random(12, 5, 3), torch.tensor([-2, 0, 3]), torch.ones(4), torch.full((4,), 0.5))
    pairs = (Merged(trap, merger), merger(trap(frames).values)), (Detecting(detector), detector(frames).values.logit())
    for body, expected in pairs:
        found = encoded(body, 3, frames)
        assert found.lengths.tolist() == [14] and found.rate == pytest.approx(100 / 3)
        torch.testing.assert_close(found.values[1:12], expected[4:36:3], atol=1e-4, rtol=1e-4)


def test_a_long_utterance_is_encoded_in_pieces_that_join(monkeypatch):
    body, frames = Tdnn(4, 8, 2, 2, 3, 0.5), Frames.of([torch.randn(length, 4) for length in (50, 0, 1)])
    whole = encoded(body, 3, frames, (-1, 0, 1))
    apart = [encoded(body, 3, frames, [shift]).values for shift in (-1, 0, 1)]
    torch.testing.assert_close(whole.values, sum(apart) / 3)
    assert not torch.allclose(apart[0], apart[1])
    monkeypatch.setattr("asrfeat.nets.scorer.OUTPUTS_AT_ONCE", 4)
    torch.testing.assert_close(encoded(body, 3, frames, (-1, 0, 1)).values, whole.values)
    assert whole.lengths.tolist() == [17, 0, 1]


def test_a_step_is_made_nearly_orthogonal():
    matrix = torch.randn(30, 8, generator=torch.Generator().manual_seed(0)) * torch.logspace(0, -1.5, 8)
    assert np.allclose(torch.linalg.svdvals(orthogonalised(matrix)), 1, atol=0.35)


def test_training_that_is_stopped_resumes_to_the_same_weights(corpus, tmp_path, monkeypatch):
    def trained(name, limit):
        steps, step = [], trainer._step

        def counted(*given):
            if len(steps) == limit:
                raise KeyboardInterrupt
            steps.append(step(*given))
            return steps[-1]

        with monkeypatch.context() as patch:
            patch.setenv("ASRFEAT_CACHE", str(tmp_path / name / "cache"))
            patch.setattr(trainer, "_step", counted)
            asrfeat.run(out=tmp_path / name, overrides=[*TASK, corpus])
        return len(steps), (tmp_path / name / "custom/model/tensors.safetensors").read_bytes()

    steps, weights = trained("whole", None)
    with pytest.raises(KeyboardInterrupt):
        trained("broken", steps // 2)
    assert trained("broken", None) == (steps * 5 // 9, weights)


def test_the_network_of_the_manual_trains_and_loads(corpus, tmp_path, monkeypatch, capsys):
    page = (Path(__file__).parents[2] / "docs/lfmmi.md").read_text(encoding="utf-8")
    plugin, example = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    exec(example, {})
    (tmp_path / "own_network.py").write_text(plugin)
    monkeypatch.setenv("ASRFEAT_PLUGINS", str(tmp_path / "own_network.py"))
    run = ["run", *TASK, corpus, f"hydra.run.dir={tmp_path}/out", "emission.network=convolutions"]
    assert main([*run, "+emission.networks.convolutions.width=48"]) == 0
    assert json.loads((tmp_path / "out/results.json").read_text())["systems"]["custom"]["error_rate"] < 30.2 + MARGIN
    assert asrfeat.load(tmp_path / "out/custom/model").saved.model.emission.output_weight.shape[1] == 48
    assert (
        main([*run, "+emission.networks.convolutions.wide=48"]) == 1 and "did you mean width" in capsys.readouterr().err
    )
    neural = ["experiment=neural", corpus, "encoder=own", "encoder.kind=convolutions", "+encoder.network.width=8"]
    neural += ["criterion=flat_mmi", "neural.epochs=1", "decoding.penalty=-10", f"hydra.run.dir={tmp_path}/own"]
    assert main(["run", *neural]) == 0
    assert asrfeat.load(tmp_path / "own/neural/model").saved.model.emission.body.kind == "convolutions"
    assert main([*run, "emission.network=gmm"]) == 1 and "is not a network" in capsys.readouterr().err
