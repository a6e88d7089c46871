"""Checking that a saved system is the one whose errors were counted."""

from collections.abc import Sequence
from pathlib import Path

import torch
from jaxtyping import Float
from torch import Tensor, nn

from asrfeat.corpus.records import Utterance
from asrfeat.errors import InputError
from asrfeat.frontend.base import FrontEnd
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.speech import read_waveform
from asrfeat.parts.mapped import trim_heap
from asrfeat.runs.storage import load
from asrfeat.runtime import ranks
from asrfeat.runtime.cache import caching
from asrfeat.systems.system import System

SECONDS = 2.0  # of speech that both must score alike
TOLERANCE = 1e-3  # of the scores' standard deviation


def verify(original: nn.Module, folder: Path, speech: Sequence[Utterance], device: torch.device) -> None:
    """Raise unless each system in the folder gives the original's scores, on the first utterance that can be read."""
    trim_heap()
    with ranks.apart(), caching(False), torch.random.fork_rng([]), torch.no_grad():
        for system, saved in zip(_systems(original), _systems(load(folder, device)), strict=True):
            if (audio := _sample(speech, system.sample_rate, device)) is None:
                return
            expected = _scores(system, audio)
            difference = _difference(expected, _scores(saved, audio))
            # A user's stage may add noise of its own, and then does not even repeat itself.
            if difference > TOLERANCE and difference > 2 * _difference(expected, _scores(system, audio)):
                raise InputError(
                    f"{folder}: the system gives other scores once it is saved, so it is not reported. A class of your "
                    "own must keep all that it draws or learns in its arguments, parameters or buffers"
                )


def _systems(part: nn.Module) -> list[System]:
    """A vote and a set of tiers hold several. One inside a front end, such as a first pass, is checked with it."""
    if isinstance(part, System):
        return [part]
    return [system for child in part.children() if not isinstance(child, FrontEnd) for system in _systems(child)]


def _sample(speech: Sequence[Utterance], rate: int, device: torch.device) -> Frames | None:
    for utterance in speech:
        try:
            samples = read_waveform(utterance, rate)[: round(SECONDS * rate)]
        except InputError:
            continue
        if len(samples) >= rate / 10:
            return Frames.of([samples.to(device)], rate)
    return None


def _scores(system: System, audio: Frames) -> Float[Tensor, "frames pdfs"]:
    torch.default_generator.manual_seed(0)
    return system.model.table(system.frontend(audio)).values


def _difference(expected: Float[Tensor, "frames pdfs"], found: Float[Tensor, "frames pdfs"]) -> float:
    """The root of the mean square, as a share of the scores' standard deviation."""
    finite = expected.isfinite()
    if expected.shape != found.shape or not torch.equal(finite, found.isfinite()):
        return float("inf")
    errors = (expected - found)[finite].double()
    return float(errors.square().mean().sqrt() / expected[finite].double().std().clamp(min=1e-12))
