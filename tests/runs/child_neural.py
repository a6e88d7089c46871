"""Under torchrun, `child_neural.py OUT OVERRIDES...` runs experiment=neural with and without an alignment.

It fails unless the ranks read different recordings, and end with the same network.
"""

import sys
from pathlib import Path

import torch

import asrfeat
from asrfeat.frontend import speech
from asrfeat.nets import supervised
from asrfeat.runtime import ranks

out, *overrides = sys.argv[1:]
recordings = set()
read_audio, train_network = speech.read_audio, supervised.train_network


def checked_training(network, loss, train, *others):
    first, second = ranks.gather(recordings)
    assert first and second and not first & second
    assert train.divided
    fitted = train_network(network, loss, train, *others)
    torch.testing.assert_close(*ranks.gather(fitted.network.state_dict()), rtol=0, atol=0)
    return fitted


speech.read_audio = lambda path, *others: recordings.add(path) or read_audio(path, *others)
supervised.train_network = checked_training
with ranks.joined(torch.device("cpu")):
    for criterion in ("lfmmi", "flat_mmi"):
        recordings.clear()
        asrfeat.run("neural", out=f"{out}/{criterion}", overrides=[*overrides, f"criterion={criterion}", "cache=false"])
threads = [path.read_text() for path in Path("/proc/self/task").glob("*/comm")]
assert not any("gloo" in name for name in threads), "a thread of the process group could abort the exit"
