"""The paper's second open question: how closely do the frequency boundaries follow formants?"""

from collections.abc import Mapping
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from asrfeat.frontend.frequency_filter import MelBands
from asrfeat.frontend.speech import read_waveform
from asrfeat.recipes.hmm2.features import FirstPass
from asrfeat.runs.run import Run
from asrfeat.runs.sheets import table

FORMANTS = 3
HIGHEST = 5000.0  # Hz; Praat looks for one formant in each 1,000 Hz up to here
SHORTEST = 0.1  # seconds; Praat's pitch analysis needs three periods of the lowest voice
FEWEST_FRAMES = 10


class Agreement(NamedTuple):
    """How closely the frequency boundaries follow each formant.

    Attributes:
        distance: [formants], the median distance in Hz to whichever boundary of the frame is nearest.
        shuffled_distance: [formants], the same to the boundaries of a random other frame, which is what chance gives.
        correlation: [formants, boundaries], over the frames.
    """

    distance: list[float]
    shuffled_distance: list[float]
    correlation: list[list[float]]


def boundary_hertz(boundaries: Int[np.ndarray, "*shape"], bands: MelBands, rate: int) -> Float[np.ndarray, "*shape"]:
    """Subvector n, counted from 1, is centred on band n, and a boundary lies halfway to the next."""
    return bands.hertz(boundaries + 0.5, rate)


def praat_formants(
    samples: Float[np.ndarray, " samples"], rate: int, times: Float[np.ndarray, " frames"]
) -> Float[np.ndarray, "frames formants"]:
    """The first formants in Hz, at these times in seconds. They are NaN where Praat finds no voicing or no formant."""
    import parselmouth  # a development dependency

    formants = np.full((len(times), FORMANTS), np.nan)
    if len(samples) >= SHORTEST * rate:
        sound = parselmouth.Sound(samples.astype(np.float64), rate)
        top = min(HIGHEST, rate / 2)
        pitch = sound.to_pitch(time_step=0.01)
        tracks = sound.to_formant_burg(time_step=0.01, max_number_of_formants=round(top / 1000), maximum_formant=top)
        for row, time in enumerate(times):
            if pitch.get_value_at_time(time) > 0:
                formants[row] = [tracks.get_value_at_time(number + 1, time) for number in range(FORMANTS)]
    return formants


def agreement(
    formants: Float[np.ndarray, "frames formants"], boundaries: Float[np.ndarray, "frames boundaries"], seed: int
) -> Agreement:
    def distance(to: np.ndarray) -> list[float]:
        return np.median(np.abs(formants[:, :, None] - to[:, None]).min(2), axis=0).tolist()

    def standardised(values: np.ndarray) -> np.ndarray:
        return (values - values.mean(0)) / values.std(0).clip(min=1e-6)  # what never moves correlates with nothing

    correlation = standardised(formants).T @ standardised(boundaries) / len(formants)
    shuffled = np.random.default_rng(seed).permutation(boundaries)
    return Agreement(distance(boundaries), distance(shuffled), correlation.tolist())


def compare_with_formants(run: Run, first_passes: Mapping[str, FirstPass], bands: MelBands, utterances: int) -> None:
    """Add a table of the agreement on the voiced frames of some utterances, spread evenly over the test set."""
    if find_spec("parselmouth") is None:
        run.note("the boundaries are not compared with formants: that needs the package praat-parselmouth")
        return
    test = next(iter(first_passes.values())).subvectors.test
    frames, rate = test.frames, run.corpus.sample_rate
    rows = np.unique(np.linspace(0, len(test) - 1, min(utterances, len(test))).round()).astype(int)
    tracks = []
    for row in rows:
        times = frames.start + (np.arange(frames.lengths[row]) + 0.5) / frames.rate
        tracks.append(praat_formants(read_waveform(test.utterances[row], rate).numpy(), rate, times))
    formants = np.concatenate(tracks)
    voiced = np.isfinite(formants).all(1)
    if voiced.sum() < FEWEST_FRAMES:
        run.note(f"the boundaries are not compared with formants: Praat finds only {voiced.sum()} voiced frames")
        return
    agreements, lines = {}, []
    for name, first_pass in first_passes.items():
        boundaries = first_pass.test_boundaries()
        hertz = boundary_hertz(np.concatenate([boundaries[row] for row in rows])[voiced], bands, rate)
        agreements[name] = agreement(formants[voiced], hertz, run.seed)
        for number, (distance, chance, correlations) in enumerate(zip(*agreements[name], strict=True), 1):
            lines.append([f"{name}, F{number}", round(distance), round(chance), *(f"{r:.2f}" for r in correlations)])
    run.results.extra["formants"] = {"frames": int(voiced.sum())} | {
        name: agreed._asdict() for name, agreed in agreements.items()
    }
    columns = (
        "formant",
        "Hz to nearest boundary",
        "shuffled",
        *(f"r with boundary {n + 1}" for n in range(hertz.shape[1])),
    )
    title = f"Boundaries against Praat's formants, on {voiced.sum()} voiced test frames"
    run.results.tables.append(table(*columns, rows=lines, title=title))
