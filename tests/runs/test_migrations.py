"""Parts of format 1 that have another form now, against plain computations from what their files hold."""

import json
from pathlib import Path

import pytest
import torch
from safetensors.torch import load_file
from torch.nn.functional import layer_norm, linear

from asrfeat.frontend.frames import Frames
from asrfeat.language.ngram import START
from asrfeat.parts.packing import unpack
from asrfeat.runs.storage import load, save

FIXTURES = Path(__file__).parents[1] / "fixtures"


def stored(folder, kind):
    """The arguments of every part of that kind in a file. Those that are parts themselves are left as lists."""

    def plain(value):
        if isinstance(value, dict) and "part" in value:
            return [value["part"][0], {"map": {name: plain(item) for name, item in value["part"][1].items()}}]
        if isinstance(value, dict) and "map" in value:
            return {"map": {name: plain(item) for name, item in value["map"].items()}}
        return list(map(plain, value)) if isinstance(value, list) else value

    def parts(value):
        if isinstance(value, list) and len(value) == 2 and value[0] == kind and isinstance(value[1], dict):
            yield value[1]
        for item in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
            yield from parts(item)

    description = json.loads((folder / "system.json").read_text())
    assert description["format"] == 1
    return list(parts(unpack(plain(description["system"]), load_file(folder / "tensors.safetensors"))))


def test_a_hybrid_gives_the_scores_that_it_gave():
    (old,) = stored(FIXTURES / "format1/hybrid", "hybrid")
    layers = old["network"][1]
    features = old["mean"] + old["deviation"] * torch.randn(60, len(old["mean"]))
    reach = sum(layers["steps"])
    x = (features[torch.arange(-reach, 60 + reach).clamp(0, 59)] - old["mean"]) / old["deviation"]
    for weight, bias, step in zip(layers["weights"], layers["biases"], layers["steps"], strict=False):
        taps = torch.cat([x[: -2 * step], x[step:-step], x[2 * step :]], dim=1)
        x = layer_norm(linear(taps, weight, bias).relu(), bias.shape)
    posteriors = linear(x, layers["weights"][-1], layers["biases"][-1]).log_softmax(1)
    expected = old["scale"] * (posteriors - old["priors"].log())[:, old["outputs"]]

    found = load(FIXTURES / "format1/hybrid").model.table(Frames.of([features]))
    assert found.frame_shift == 0.01 and len(layers["steps"]) > 1
    torch.testing.assert_close(found.values - found.values[:, :1], expected - expected[:, :1], atol=1e-3, rtol=1e-3)


def test_a_front_end_and_an_output_layer_become_one_network():
    folder = FIXTURES / "format1-d5b573c/lfmmi"
    (body,), (layer,), system = stored(folder, "encoded"), stored(folder, "lfmmi"), load(folder)
    network = system.model.emission
    assert [stage.kind for stage in system.frontend][-1] == "affine" and system.model.scale == 1
    assert network.weights.keys() == body["weights"].keys() and network.shifts == body["shifts"]
    assert all(torch.equal(network.weights[name], weight) for name, weight in body["weights"].items())
    assert torch.equal(network.output_weight, layer["weight"]) and torch.equal(network.output_bias, layer["bias"])
    assert network.usual_misfit == layer["slack"] > 0
    assert system.model.table(Frames.of([torch.zeros(9, network.body.inputs)])).frame_shift == pytest.approx(0.03)


@pytest.mark.parametrize("name", ["articulatory", "dynamic"])
def test_a_bigram_keeps_every_probability(name):
    system = load(FIXTURES / "format1" / name)
    ngrams = [
        part.ngram for part in system.modules() if getattr(part, "compiled", False) and part.kind != "constrained_tier"
    ]
    bigrams = stored(FIXTURES / "format1" / name, "bigram")
    assert len(ngrams) == len(bigrams) > 0
    for ngram, old in zip(ngrams, bigrams, strict=True):
        for history in [START, *old["unigrams"]][:40]:
            listed, backoff = old["bigrams"].get(history, {}), old["backoffs"].get(history, 0.0)
            assert ngram.listed_after(history) == pytest.approx(listed, abs=1e-5)
            for word, unigram in old["unigrams"].items():
                assert ngram.log_probability(history, word) == pytest.approx(
                    listed.get(word, backoff + unigram), abs=1e-5
                )


def test_a_migrated_system_is_saved_in_the_current_format(tmp_path):
    system = load(FIXTURES / "format1/hybrid")
    save(system, tmp_path)
    assert json.loads((tmp_path / "system.json").read_text())["format"] == 2
    frames = Frames.of([torch.randn(20, system.model.emission.body.inputs)])
    assert torch.equal(load(tmp_path).model.table(frames).values, system.model.table(frames).values)
