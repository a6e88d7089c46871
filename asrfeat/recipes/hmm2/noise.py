"""The paper's first open question: do segmentation features, appended to MFCCs, help in noise?"""

from collections.abc import Mapping

from asrfeat.corpus.download import data_folder
from asrfeat.corpus.noise import GENERATED, Condition, load_noises
from asrfeat.frontend.noisy import noisy_reader
from asrfeat.frontend.speech import Speech, extract
from asrfeat.recipes.hmm2.settings import Settings
from asrfeat.runs.run import Run
from asrfeat.runs.sheets import table
from asrfeat.scoring.errors import Counts, count_word_errors, total
from asrfeat.scoring.significance import paired_test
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
    run: Run, systems: Mapping[str, System], test: Speech, conditions: Mapping[str, Condition]
) -> None:
    """Every system, with its first pass, hears the same noisy audio. The first is the baseline."""
    found = {}
    rows = []
    baseline = None
    for name, system in systems.items():
        counts = {label: _errors(run, system, test, condition) for label, condition in conditions.items()}
        rates = {label: total(errors).error_rate for label, errors in counts.items()}
        # An utterance is the same speech in every condition, so it is resampled as one.
        pooled = [total(copies) for copies in zip(*counts.values(), strict=True)]
        entry: dict[str, object] = {"error_rates": rates, "mean": total(pooled).error_rate}
        verdict = None
        if baseline is None:
            baseline = pooled
        else:
            paired = paired_test(pooled, baseline, run.seed, run.results.groups.get(name))
            entry["against_baseline"] = paired._asdict()
            verdict = "{:+.1f} ({:+.1f} to {:+.1f})".format(paired.difference, *paired.interval)
        found[name] = entry
        rows.append([name, run.results.systems[name]["error_rate"], *rates.values(), entry["mean"], verdict])
    run.results.extra["noise"] = found
    columns = "system", "clean", *conditions, "mean in noise", f"against {next(iter(systems))}"
    run.results.tables.append(table(*columns, rows=rows, title="Error % in noise, after clean training"))


def _errors(run: Run, system: System, test: Speech, condition: Condition) -> list[Counts]:
    with run.results.timed("features"):
        noisy = extract(system.frontend, test.utterances, system.sample_rate, run.device, noisy_reader(condition))
    with run.results.timed("decode"):
        words_by_id = {
            u.id: found.words for u, found in zip(noisy.utterances, system.recognise(noisy.frames), strict=True)
        }
    hypotheses = [words_by_id.get(u.id, ()) if u.words else () for u in run.corpus.test]
    return list(count_word_errors([u.words for u in run.corpus.test], hypotheses))
