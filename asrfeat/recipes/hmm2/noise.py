"""The paper's first open question: do segmentation features, appended to MFCCs, help in noise?"""

from collections.abc import Mapping

from asrfeat.corpus.download import data_folder
from asrfeat.corpus.noise import GENERATED, Condition, load_noises
from asrfeat.frontend.noisy import noisy_reader
from asrfeat.frontend.speech import Speech, extract
from asrfeat.recipes.hmm2.settings import Settings
from asrfeat.runs.run import Run
from asrfeat.runs.sheets import table
from asrfeat.scoring.errors import total
from asrfeat.scoring.significance import PairedTest
from asrfeat.search.decoder import Words
from asrfeat.stages.testing import score_words
from asrfeat.systems.system import System


def noise_conditions(run: Run, settings: Settings) -> dict[str, Condition]:
    """No system trains in noise, so every recording can serve the test."""
    if not settings.snrs:
        return {}
    source = settings.noise
    folder = data_folder() / "noise"
    if source is None and not run.corpus.synthetic and not folder.exists():
        run.note(f"the noise is generated, as {folder} does not exist; hmm2.noise names a folder of recordings")
        source = GENERATED
    noises = load_noises(source, run.corpus)
    sounds = {f"{part}/{name}": sound for part in ("seen", "unseen") for name, sound in getattr(noises, part).items()}
    return {f"{snr:g} dB": Condition(sounds, [snr], run.seed) for snr in settings.snrs}


def compare_in_noise(
    run: Run,
    systems: Mapping[str, System],
    baseline_of: Mapping[str, str],
    test: Speech,
    conditions: Mapping[str, Condition],
) -> None:
    """Score NAME-noise, over all the conditions, for each system that has a baseline or is one.

    Every system, with its first pass, hears the same noisy audio.
    """
    results = run.results
    copies = {f"{u.id}-{label.replace(' ', '')}": u for label in conditions for u in run.corpus.test}
    results.copies |= {name: utterance.id for name, utterance in copies.items()}
    references = {name: utterance.words for name, utterance in copies.items()}
    size = len(run.corpus.test)
    found = {}
    rows = []
    for name in dict.fromkeys([*baseline_of.values(), *baseline_of]):
        heard = [words for condition in conditions.values() for words in _heard(run, systems[name], test, condition)]
        score_words(run, f"{name}-noise", dict(zip(copies, heard, strict=True)), references)
        counts = results.counts[f"{name}-noise"]
        rates = {label: total(counts[n * size : (n + 1) * size]).error_rate for n, label in enumerate(conditions)}
        entry: dict[str, object] = {"error_rates": rates, "mean": total(counts).error_rate}
        if name in baseline_of:
            results.compare(f"{name}-noise", f"{baseline_of[name]}-noise")
            entry["against_baseline"] = {key: results.comparisons[-1][key] for key in PairedTest._fields}
        found[name] = entry
        rows.append([name, results.systems[name]["error_rate"], *rates.values(), entry["mean"]])
    results.extra["noise"] = found
    columns = "system", "clean", *conditions, "mean in noise"
    results.tables.append(table(*columns, rows=rows, title="Error % in noise, after clean training"))


def _heard(run: Run, system: System, test: Speech, condition: Condition) -> list[Words]:
    """In the order of the corpus's test set."""
    with run.results.timed("features"):
        noisy = extract(system.frontend, test.utterances, system.sample_rate, run.device, noisy_reader(condition))
    with run.results.timed("decode"):
        hypotheses = system.recognise(noisy.frames)
    by_id = {utterance.id: found.words for utterance, found in zip(noisy.utterances, hypotheses, strict=True)}
    return [by_id.get(utterance.id, ()) for utterance in run.corpus.test]
