"""Speech and models that several parts share."""

import sys
import tempfile
from collections.abc import Sequence
from functools import cache
from pathlib import Path

from asrfeat.corpus.load import load_corpus
from asrfeat.frontend.speech import Speech, extract
from asrfeat.runs.storage import load
from asrfeat.scoring.errors import count_errors, total
from asrfeat.systems.system import System
from benchmarks.race import commands

SCRATCH = tempfile.TemporaryDirectory()
ASRFEAT = sys.executable, "-m", "asrfeat"


@cache
def baseline(corpus: str) -> System:
    """The system `mono` of the baseline experiment."""
    folder = Path(SCRATCH.name, corpus)
    commands([*ASRFEAT, "run", f"corpus={corpus}", f"hydra.run.dir={folder}"])
    return load(folder / "mono/model")


@cache
def speech(corpus: str, split: str) -> Speech:
    return extract(baseline(corpus).frontend, getattr(load_corpus(corpus), split), baseline(corpus).sample_rate)


def error_rate(test: Speech, hypotheses: Sequence[Sequence[str]]) -> float:
    return total(count_errors([u.words for u in test.utterances], hypotheses)).error_rate
