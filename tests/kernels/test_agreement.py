"""A whole run gives the same words on every back end."""

import json
import os
import shutil

import pytest
import torch

from asrfeat.corpus.demo import DATA
from asrfeat.formats.trn import read_trn
from asrfeat.runs.storage import load
from scripts.counting.pretend_gpu import PretendGpu

SYSTEMS = ("mono", "mono-bigram")
FIXED = ("training.refit_passes=0", "decoding.lm_weight=5", "decoding.penalty=0")


def words(folder, system):
    return read_trn(folder / system / "hyp.trn")


def shortest(folder, **counts):
    """The shortest utterances of each split of the demo corpus."""
    (folder / "audio").symlink_to(DATA / "audio")
    shutil.copy(DATA / "lexicon.txt", folder)
    rows = sorted(map(json.loads, (DATA / "utterances.jsonl").read_text().splitlines()), key=lambda r: r["phones"][-1])
    kept = [row for split, count in counts.items() for row in [r for r in rows if r["split"] == split][:count]]
    (folder / "utterances.jsonl").write_text("\n".join(map(json.dumps, kept)))
    return f"corpus.root={folder}"


@pytest.mark.parametrize("whole", [False, True])
def test_reference_and_numba_give_the_same_words(run_experiment, tmp_path, whole):
    if whole and not os.environ.get("ASRFEAT_SLOW"):
        pytest.skip("the whole baseline takes several minutes on the reference kernels; set ASRFEAT_SLOW=1")
    small = shortest(tmp_path, train=60, dev=2, test=20), "model.gaussians=2", "training.passes=2", *FIXED
    (slow, _), (fast, _) = (run_experiment(*(() if whole else small), f"kernels={k}") for k in ("reference", "numba"))
    for system in SYSTEMS:
        found, expected = words(fast, system), words(slow, system)
        same = sum(found[name] == recognised for name, recognised in expected.items() if recognised)
        print(f"{system}: {same} of {len(expected)} utterances have the same words")
        assert same >= 0.95 * len(expected) > 0


def test_a_cut_down_run_on_triton(interpreter, run_experiment, tmp_path):
    """With the data on a pretend GPU, where `kernels=auto` takes Triton."""
    small = ("model.states=1", "model.gaussians=1", "training.passes=1", "frontend.mfcc.shift=0.06")
    small += ("decoding.beam=12",)  # the interpreter's time follows the live states
    overrides = shortest(tmp_path, train=2, dev=1, test=1), "frontend.deltas.order=1", *small, *FIXED
    expected, _ = run_experiment(*overrides, "kernels=reference")
    with PretendGpu() as gpu:
        found, _ = run_experiment(*overrides, "kernels=auto")
    assert not gpu.faults and gpu.waits
    for system in SYSTEMS:
        assert words(found, system) == words(expected, system) and all(words(found, system).values())
    models = (load(folder / "mono" / "model").model.state_dict() for folder in (found, expected))
    torch.testing.assert_close(*models, rtol=1e-3, atol=1e-3)


def test_the_learnt_parts_stay_on_the_device(run_experiment, tmp_path):
    parts = "experiment=custom", "frontend=[lda,sat]", "emission=hybrid", "context=trees", "context.min_frames=3"
    small = "model.states=1", "model.gaussians=1", "training.passes=1", "emission.hidden=8", "emission.descent.epochs=1"
    small += "+frontend.mfcc.shift=0.04", "+frontend.mfcc.cepstra=3", "learnt.sat.rounds=1"
    with PretendGpu() as gpu:
        corpus = shortest(tmp_path, train=6, dev=1, test=1)
        folder, _ = run_experiment(corpus, *parts, *small, *FIXED, "kernels=reference")
    assert not gpu.faults and gpu.waits and all(words(folder, "custom").values())
