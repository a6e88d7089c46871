import os
import subprocess
import sys
from pathlib import Path


def test_every_experiment_runs_from_a_wheel_in_another_folder():
    command = [Path(__file__).parents[1] / "scripts/check_install", "wheel", "--borrow"]
    done = subprocess.run(command, env=os.environ | {"PYTHON": sys.executable}, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count(" runs\n") == 10 and "f01-01.flac\t" in done.stdout
