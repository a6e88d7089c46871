"""What a whole run asks of a GPU, as scripts/count_run.py counts it."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

from asrfeat.kernels.uploads import uploaded, uploaded_together
from scripts.counting.pretend_gpu import CUDA, PretendGpu

SCRIPT = Path(__file__).parents[2] / "scripts" / "count_run.py"


def test_a_step_of_training_waits_once_and_graphs_are_compiled_once(interpreter):
    small = "model.gaussians=2", "training.passes=2", "emission.descent.epochs=1", "+emission.descent.epoch_size=160"
    network = "emission.networks.tdnnf.layers=2", "emission.networks.tdnnf.hidden=32"
    command = [sys.executable, SCRIPT, "experiment=custom", "context=trees", "emission=lfmmi", *small, *network]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    rows = {cells[1].strip(): cells[2:] for line in report.splitlines() if len(cells := line.split("|")) > 1}
    assert int(rows["a network's step"][2]) == int(rows["the LF-MMI loss"][2]) == 1
    assert 6 < int(rows["the LF-MMI loss"][1]) < 30
    utterances = int(re.search(r"at most (\d+)", report)[1])
    monophones, triphones = map(int, re.search(r"each context: (\d+) (\d+)", report).groups())
    assert monophones == 2 * utterances, "once for each rule of where silence may stand"
    assert utterances <= triphones < 2 * utterances, "dev is aligned too"
    assert "Nothing mixed the devices" in report


@pytest.mark.parametrize(
    ("upload", "waits"),
    [
        (lambda array, _: uploaded(array, CUDA), 0),
        (lambda array, _: torch.as_tensor(array, device=CUDA), 1),
        (lambda array, _: torch.from_numpy(array).to(CUDA), 1),
        (lambda array, there: there.new_tensor(array), 1),
        (lambda array, there: there[array], 1),
    ],
)
def test_a_blocking_upload_counts_as_a_wait(interpreter, upload, waits):
    with PretendGpu() as gpu:
        assert upload(np.arange(3), torch.zeros(3, device=CUDA)).device == CUDA
    assert gpu.waits == waits


def test_arrays_that_go_up_together_keep_their_types_and_are_aligned():
    arrays = np.arange(3, dtype=np.int32), np.empty(0), np.arange(6.0).reshape(2, 3).T, np.array([True]), np.arange(2)
    for tensor, array in zip(uploaded_together(torch.device("cpu"), *arrays), arrays, strict=True):
        torch.testing.assert_close(tensor, torch.from_numpy(array))
        assert tensor.is_contiguous() and tensor.data_ptr() % 16 == 0
