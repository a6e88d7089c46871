"""Weber, Bengio and Bourlard, "Speech Recognition Using Advanced HMM2 Features"."""

from asrfeat.frontend.frequency_filter import Subvectors
from asrfeat.recipes.hmm2.features import FirstPass, mel_bands, robust_cepstra, spectral_features
from asrfeat.recipes.hmm2.figures import draw_index_moments, draw_segmentations, example_row
from asrfeat.recipes.hmm2.formants import compare_with_formants
from asrfeat.recipes.hmm2.noise import compare_in_noise, noise_conditions
from asrfeat.recipes.hmm2.settings import SECOND_PASSES, Settings
from asrfeat.recipes.hmm2.training import PaperTrainer
from asrfeat.runs.run import Run

COMPARISONS = (
    ("hmm2-freq", "gmm"),
    ("hmm2-freq", "hmm2"),
    ("seg-full", "seg-single"),
    *((name, "seg-full") for name in ("seg-full-time", "seg-full-duration", "seg-full-energy")),
    *((name, "gmm") for name in ("mfcc-seg-single", "mfcc-seg-full")),
    *((name, "robust") for name in ("robust-seg-single", "robust-seg-full")),
)


def recipe(run: Run) -> None:
    settings = run.settings(Settings, "hmm2")
    second_passes = {name: design for name, design in SECOND_PASSES.items() if name in settings.chosen}
    sources = {design.source for design in second_passes.values()}
    baseline_of = {name: design.appended for name, design in second_passes.items() if design.appended}
    conditions = noise_conditions(run, settings) if baseline_of else {}

    analysis = mel_bands(run, settings)
    baseline = run.features()
    bands = run.features(analysis)
    spectral = spectral_features(run, bands)
    trainer = PaperTrainer(run, settings, baseline)
    subvectors = {index: spectral.through(Subvectors(settings.coefficients, index)) for index in (False, True)}
    tested = {}
    first_passes = {}
    cepstra = {"gmm": baseline}
    if "gmm" in settings.chosen or (conditions and "gmm" in baseline_of.values()):
        tested["gmm"] = trainer.evaluate("gmm", trainer.gmm())
    if "robust" in (*settings.chosen, *baseline_of.values()):
        cepstra["robust"] = robust_cepstra(run)
        tested["robust"] = trainer.evaluate("robust", trainer.robust_gmm(cepstra["robust"]))

    # Section 3.1: HMM2 as a recogniser, without and with the frequency index.
    if "hmm2" in settings.chosen:
        trainer.evaluate("hmm2", trainer.hmm2(subvectors[False], index=False))
    if "hmm2-freq" in settings.chosen or "full" in sources:
        full = trainer.hmm2(subvectors[True], index=True)
        trainer.evaluate("hmm2-freq", full)
        first_passes["full"] = FirstPass(trainer, full.system, subvectors[True])
        first_passes["full"].write_test_segmentation(run.folder / "hmm2-freq" / "segmentation.jsonl")

    # Sections 3.2 and 3.3: its segmentations as the features of a conventional HMM.
    if "single" in sources:
        features = subvectors[settings.single_index]
        first_passes["single"] = FirstPass(trainer, trainer.single(features.train), features)
    for name, design in second_passes.items():
        first = first_passes[design.source]
        segmentation = first.features(design.outputs, run.normalised(bands) if "energies" in design.outputs else None)
        features = cepstra[design.appended].beside(segmentation) if design.appended else segmentation
        second = trainer.second_pass(features, segmentation.train.frames.dim)
        tested[name] = trainer.evaluate(name, second, **first.details())

    for system, rival in COMPARISONS:
        if {system, rival} <= run.results.systems.keys():
            run.results.compare(system, rival)
    if conditions:
        compare_in_noise(run, tested, baseline_of, baseline.test, conditions)
    if first_passes and settings.formant_utterances:
        compare_with_formants(run, first_passes, analysis, settings.formant_utterances)
    if "full" in first_passes and (row := example_row(first_passes["full"])) is not None:
        draw_index_moments(first_passes["full"], row, run.folder / "figure4.png")
        draw_segmentations(run, first_passes, analysis, row, run.folder / "figure5.png")
