"""Two ranks on two hosts, which are network namespaces with a cable between them, against one process."""

import json
import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
import torch

from asrfeat.runs.storage import load
from tests.small_demo import small_demo

CHILD = Path(__file__).with_name("child_host.py")
TASK = "experiment=custom", "frontend=[lda,sat]", "context=trees", "lm=transcripts", "model.gaussians=2"
TASK += "learnt.lda.dim=12", "context.min_frames=40", "context.states=80", "training.passes=1"
TASK += "preset=large", "preset.monophone_hours=0.02", "preset.lda_hours=0.03"


@pytest.fixture
def hosts():
    """The commands that enter each. The pair of namespaces has no way out."""

    def idle(*command):
        child = subprocess.Popen(
            [*command, "sh", "-c", "echo; exec cat"], stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        stack.enter_context(child)
        if not child.stdout.readline():
            raise OSError("the namespace was refused")
        return child.pid, ["nsenter", f"--target={child.pid}", "--user", "--net", "--preserve-credentials"]

    with ExitStack() as stack:
        try:
            _, first = idle("unshare", "--user", "--map-root-user", "--net")
            pid, second = idle(*first, "unshare", "--net")
            cable = "ip", "link", "add", "name", "cable", "type", "veth", "peer", "name", "cable", "netns", str(pid)
            subprocess.run([*first, *cable], check=True)
            for number, host in enumerate((first, second), 1):
                up = f"ip address add 10.0.0.{number}/24 dev cable; ip link set cable up; ip link set lo up"
                subprocess.run([*host, "sh", "-ec", up], check=True)
        except (OSError, subprocess.CalledProcessError) as error:
            pytest.skip(f"network namespaces need Linux, unshare, nsenter and ip, and the right to make them: {error}")
        yield first, second


def test_each_host_has_only_its_own_speech_and_the_result_is_that_of_one_process(hosts, tmp_path):
    corpus = small_demo(tmp_path, train=4, dev=4, test=8)

    def start(name, *before, **variables):
        variables |= {"ASRFEAT_CACHE": str(tmp_path / name / "cache"), "OMP_NUM_THREADS": "1"}
        command = (
            sys.executable,
            CHILD,
            tmp_path / f"{name}.log",
            "run",
            *TASK,
            corpus,
            f"hydra.run.dir={tmp_path / name}",
        )
        return subprocess.Popen([*before, *command], env=os.environ | variables, stderr=subprocess.PIPE, text=True)

    def finish(*children):
        try:
            for child in children:
                said = child.communicate(timeout=600)[1]
                assert child.returncode == 0, said
        finally:
            for child in children:
                child.kill()

    def cached(name, stage):
        return {file.name: file.stat() for file in (tmp_path / name / "cache/stages").glob(f"{stage}-*")}

    def both():
        shared = {"MASTER_ADDR": "10.0.0.1", "MASTER_PORT": "29500", "WORLD_SIZE": "2", "GLOO_SOCKET_IFNAME": "cable"}
        finish(*(start(f"rank{n}", *host, RANK=str(n), LOCAL_RANK="0", **shared) for n, host in enumerate(hosts)))

    finish(start("alone"))
    both()
    alone, first, second = (set((tmp_path / f"{name}.log").read_text().split()) for name in ("alone", "rank0", "rank1"))
    assert first | second == alone and not first & second
    sizes = [sum(own.st_size for own in cached(name, "features").values()) for name in ("alone", "rank0", "rank1")]
    assert sizes[1] + sizes[2] == pytest.approx(sizes[0], rel=0.01) and max(sizes[1:]) < 0.6 * sizes[0]

    one, two = (json.loads((tmp_path / name / "results.json").read_text()) for name in ("alone", "rank0"))
    assert two["fingerprint"] == one["fingerprint"] and two["systems"] == one["systems"]
    assert one["systems"]["custom"]["error_rate"] < 20
    systems = [load(tmp_path / name / "custom/model") for name in ("alone", "rank0")]
    stages = [stage.kind for stage in systems[0].frontend]
    assert stages[0] == "htk_statics" and stages[-4:] == ["splice", "affine", "fmllr", "fmllr"]
    assert systems[0].lexicon == systems[1].lexicon and systems[0].model.hmms == systems[1].model.hmms
    torch.testing.assert_close(*(system.model.state_dict() for system in systems), rtol=0.02, atol=0.02)

    # With one host's cache gone, the ranks still take the same steps.
    models = cached("rank0", "model").keys()
    assert models == cached("rank1", "model").keys()
    for file in (tmp_path / "rank1/cache/stages").iterdir():
        file.unlink()
    both()
    assert cached("rank1", "model").keys() == models
