"""The experiments on a corpus whose lexicon is in IPA: the demo's, with each phone renamed."""

import json

import pytest
from safetensors.torch import load_file

import asrfeat
from asrfeat.cli import main
from asrfeat.corpus.demo import read_demo
from asrfeat.runs.storage import load
from tests.alignment.test_universal import IN_IPA
from tests.recipes.test_articulatory import QUICK as ARTICULATORY
from tests.recipes.test_sharing import QUICK as SHARING
from tests.small_demo import small_demo

TINY_NETWORK = (
    *("bottleneck.network.hidden=48", "bottleneck.network.bottleneck=16", "bottleneck.network.width=24"),
    *("bottleneck.dimensions=12", "bottleneck.optimiser.epochs=3", "bottleneck.optimiser.batch_size=4"),
    *("model.gaussians=2", "training.passes=2"),
)


@pytest.fixture(scope="module")
def in_ipa(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ipa")
    root = small_demo(folder, 3)
    index, lexicon = folder / "utterances.jsonl", folder / "lexicon.txt"
    rows = map(str.split, lexicon.read_text().splitlines())
    lexicon.write_text("".join(f"{word} {' '.join(map(IN_IPA.get, phones))}\n" for word, *phones in rows))
    said = list(map(json.loads, index.read_text().splitlines()))
    for row in said:
        row["phones"] = [(start, end, IN_IPA.get(phone, phone)) for start, end, phone in row["phones"]]
    index.write_text("\n".join(map(json.dumps, said)))
    return root


def test_the_tiers_are_panphons(run_experiment, in_ipa):
    folder, results = run_experiment(*ARTICULATORY, in_ipa, "articulatory.tiers=[manner]", "articulatory.systems=[ci]")
    assert results["systems"]["manner-ci"]["error_rate"] < 45 and any("PanPhon" in note for note in results["notes"])
    assert load(folder / "tiers-ci/model").table.feature("ʃ", "place") == "palatal"


def test_letters_are_not_taken_for_ipa(tmp_path, capsys):
    assert main(["run", *ARTICULATORY, "corpus.lexicon=letters", f"hydra.run.dir={tmp_path}"]) != 0
    assert "lacks the phone(s)" in capsys.readouterr().err


def test_sharing_and_the_spe_front_end_detect_panphons_features(run_experiment, in_ipa):
    _, results = run_experiment(*SHARING, in_ipa, "sharing.systems=[dynamic]", "sharing.curve=2")
    assert results["systems"]["dynamic"]["error_rate"] < 40 and "distributed" in str(results)
    quick = "model.gaussians=1", "training.passes=2", "learnt.spe.descent.epochs=3", "learnt.spe.hidden=50"
    _, results = run_experiment("experiment=custom", "frontend=spe", in_ipa, *quick)
    assert results["systems"]["custom"]["error_rate"] < 40 and any("PanPhon" in note for note in results["notes"])


def test_a_universal_model_is_trained_with_its_tiers(run_experiment, in_ipa):
    folder, results = run_experiment(
        "experiment=universal", in_ipa, *TINY_NETWORK, "decoding.lm_weight=5", "decoding.penalty=0"
    )
    report = results["aligner"]
    assert report["words placed"] == report["words"] and report["doubtful"] <= report["utterances"] / 5
    assert [tier.name for tier in load(folder / "tiers/model")][:2] == ["manner", "place"]
    stored = load_file(folder / "tiers/model/tensors.safetensors")
    assert sum(tensor.shape == (48, 100) for tensor in stored.values()) == 1  # the tiers share their first layer


def test_an_aligner_with_a_network_keeps_the_boundaries_of_its_teacher(run_experiment, in_ipa):
    utterance = read_demo().test[0]
    starts = []
    for network in ("false", "true"):
        folder, _ = run_experiment("experiment=aligner", in_ipa, *TINY_NETWORK, f"aligner.network={network}")
        aligned = asrfeat.load(folder / "aligner/model").align(utterance.audio, " ".join(utterance.words))
        starts.append([word.start for word in aligned.words])
    assert starts[0] != starts[1] == pytest.approx(starts[0], abs=0.04) and not aligned.doubtful
