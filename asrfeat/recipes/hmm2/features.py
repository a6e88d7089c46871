"""The input of the first pass, and the features that it makes for the second."""

import json
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Int

from asrfeat.emissions.hmm2 import Hmm2
from asrfeat.formats.atomic import atomic_file
from asrfeat.frontend.base import Chain
from asrfeat.frontend.cepstra import to_cepstra
from asrfeat.frontend.deltas import Deltas
from asrfeat.frontend.frequency_filter import FrequencyFilter, MelBands
from asrfeat.frontend.speech import Speech
from asrfeat.frontend.wiener import WienerBands
from asrfeat.recipes.hmm2.settings import Settings
from asrfeat.recipes.hmm2.training import PaperTrainer
from asrfeat.runs.features import Features
from asrfeat.runs.run import Run
from asrfeat.search.hypothesis import Clock
from asrfeat.search.two_level import TwoLevel, frequency_hmms, segment_frequency
from asrfeat.systems.aligning import align_words
from asrfeat.systems.segmentation import Output, Segmentation, segmented
from asrfeat.systems.system import System

SPLITS = ("train", "dev", "test")
ROBUST_BANDS, ROBUST_CEPSTRA = 24, 13  # as many as the plain MFCCs have


def mel_bands(run: Run, settings: Settings) -> MelBands:
    """On the frames of the baseline, whose alignment starts the training."""
    return MelBands(settings.coefficients + 1, settings.top, *run.framing)


def robust_cepstra(run: Run) -> Features:
    """The noise's spectrum is subtracted, and the cepstra's mean too, as in the authors' earlier baseline."""
    window, shift = run.framing
    bands = WienerBands(ROBUST_BANDS, window=window, shift=shift)
    return run.normalised(
        run.features(Chain([bands, to_cepstra(ROBUST_BANDS, ROBUST_CEPSTRA).to(run.device), Deltas()]))
    )


def spectral_features(run: Run, bands: Features) -> Features:
    with run.results.timed("features"):
        return run.normalised(bands.through(FrequencyFilter()).through(Deltas()))


class FirstPass:
    """The corpus as one HMM2 segments it. Each split is decoded once, whatever number of systems use it."""

    def __init__(self, trainer: PaperTrainer, source: System | Hmm2, subvectors: Features) -> None:
        self.trainer, self.source, self.subvectors = trainer, source, subvectors
        self.training_features = trainer.settings.training_features if isinstance(source, System) else "no labels"

    @cached_property
    def train(self) -> TwoLevel:
        speech = self.subvectors.train
        if self.training_features != "alignment" or not isinstance(self.source, System):
            return self._decoded(speech)
        source, run = self.source, self.trainer.run
        with run.results.timed("features"):
            paths = align_words(source.model, speech, source.lexicon, source.pauses, run.training.beam)
            clock = Clock.of(speech.frames)
            hypotheses = [path.hypothesis(source.pauses.units, clock, True) if path else None for path in paths]
            return segment_frequency(frequency_hmms(self.source), speech.frames, hypotheses)

    @cached_property
    def dev(self) -> TwoLevel:
        return self._decoded(self.subvectors.dev)

    @cached_property
    def test(self) -> TwoLevel:
        return self._decoded(self.subvectors.test)

    def features(self, outputs: Sequence[Output], bands: Features | None = None) -> Features:
        """The energies of the dynamic bands need `bands`."""
        stage = Segmentation(self.source, outputs, self.trainer.settings.unit)
        given = self.subvectors if bands is None else self.subvectors.beside(bands)
        pairs = zip(given[1:], (self.train, self.dev, self.test), strict=True)
        made = (replace(speech, frames=stage.features(speech.frames, decoded)) for speech, decoded in pairs)
        return Features(Chain([given.frontend, stage]), *made)

    def details(self) -> dict[str, Any]:
        """What results.json records about the first pass. Failures are also told to the user."""
        details = {"training_features": self.training_features, "first_pass_parameters": self.source.parameter_count}
        if not isinstance(self.source, System):
            return details
        failures = {split: sum(found is None for found in getattr(self, split).hypotheses) for split in SPLITS}
        for split, count in failures.items():
            if count:
                self.trainer.run.note(f"the first pass found no path for {count} {split} utterance(s)")
        return details | {"first_pass_failures": failures}

    def test_boundaries(self) -> list[Int[np.ndarray, "frames boundaries"]]:
        frames = Segmentation(self.source).features(self.subvectors.test.frames, self.test)
        return [rows.long().cpu().numpy() for rows in frames.split()]

    def write_test_segmentation(self, path: Path) -> None:
        """A line for each utterance: its words, its phones in frames, and each frame's state and boundaries."""
        rows = zip(self.subvectors.test.utterances, self.test.hypotheses, self.test_boundaries(), strict=True)
        with atomic_file(path) as file:
            for utterance, found, boundaries in rows:
                words, phones, states = (found.words, found.units, found.positions.tolist()) if found else ([], [], [])
                line = {"id": utterance.id, "words": words, "phones": phones, "states": states}
                print(json.dumps(line | {"boundaries": boundaries.tolist()}, ensure_ascii=False), file=file)

    def _decoded(self, speech: Speech) -> TwoLevel:
        with self.trainer.run.results.timed("features"):
            return segmented(self.source, speech.frames)
