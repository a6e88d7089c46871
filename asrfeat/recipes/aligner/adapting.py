"""Moving a model's means towards a user's speakers: MAP estimation, as in Gauvain and Lee."""

from collections.abc import Sequence
from pathlib import Path

import torch

from asrfeat.alignment.aligner import NARROW_RATE, Aligner
from asrfeat.alignment.universal import UniversalAligner
from asrfeat.corpus.records import Utterance
from asrfeat.corpus.user_corpus import lexicon_file
from asrfeat.emissions.gmm import Gmm
from asrfeat.errors import InputError
from asrfeat.frontend.speech import extract
from asrfeat.hmm.em import expect, require_speech
from asrfeat.hmm.examples import Examples
from asrfeat.hmm.model import AcousticModel
from asrfeat.language.ipa_files import read_ipa_lexicon
from asrfeat.language.pronouncer import SPOKEN_NOISE
from asrfeat.recipes.aligner.segments import trusted
from asrfeat.runs import storage
from asrfeat.runs.run import Run
from asrfeat.runtime import ranks
from asrfeat.systems.system import System

ROUNDS = 2  # of choosing the speech that can be trusted, and adapting to it


def starting_system(run: Run, name: str) -> System:
    """With the corpus's pronunciations before its own."""
    system = storage.load(storage.located(name), run.device)
    if not (isinstance(system, System) and isinstance(system.model.emission, Gmm)):
        raise InputError(f"aligner.start={name}: only a system of Gaussian mixtures can be adapted")
    if isinstance(system, UniversalAligner):
        return _with_ipa(system, run)
    if lacking := sorted(set(run.corpus.lexicon.phones) - set(system.lexicon.phones)):
        advice = "give a lexicon in its phones, or leave aligner.start out to train a new model"
        raise InputError(f"aligner.start={name}: has no model for the phones {', '.join(lacking)}; {advice}")
    system = system.replace(lexicon=system.lexicon.updated(run.corpus.lexicon))
    return system.narrowed() if isinstance(system, Aligner) and run.corpus.sample_rate <= NARROW_RATE else system


def _with_ipa(system: UniversalAligner, run: Run) -> UniversalAligner:
    """A word that has only a stand-in for its phones is left as unknown speech."""
    options = run.config["corpus"]
    if path := lexicon_file(options.get("lexicon"), Path(str(options.get("root") or "")).expanduser()):
        return system.replace(lexicon=system.lexicon.updated(read_ipa_lexicon(path, options.get("encoding"))))
    if options.get("lexicon") != "ipa":
        raise InputError("adapting universal needs pronunciations in IPA: give corpus.lexicon=FILE, or ipa")
    lexicon = run.corpus.lexicon
    words = [word for word, variants in lexicon.items() if all(SPOKEN_NOISE not in v.phones for v in variants)]
    return system.replace(lexicon=system.lexicon.updated(lexicon.subset(words)))


def adapted(run: Run, start: System, utterances: Sequence[Utterance], prior_frames: float) -> System:
    """Each mean is pooled with `prior_frames` frames at its old place, so a little speech moves it little."""
    system = start
    for _ in range(ROUNDS):
        speech = extract(start.frontend, trusted(run, system, utterances), start.sample_rate, run.device)
        require_speech(speech, "adaptation, as no transcript fits its audio")
        examples = Examples.of_words(speech, start.lexicon, start.pauses)
        examples = examples.select(ranks.share(speech.frames.lengths))
        with run.results.timed("train"):
            changed = system.replace(model=_moved(run, start.model, system.model, examples, prior_frames))
            if isinstance(start, Aligner) and isinstance(system, Aligner):
                model = _moved(run, start.timing.model, system.timing.model, examples, prior_frames)
                changed = changed.replace(timing=start.timing.replace(model=model))
        system = changed
    return system


def _moved(run: Run, prior: AcousticModel, model: AcousticModel, examples: Examples, frames: float) -> AcousticModel:
    sums = expect(model, examples.parts(model), examples.speech.frames, run.training).emission
    old = prior.emission
    assert isinstance(old, Gmm)
    means = (sums["first"] + frames * old.means) / (sums["count"][:, None] + frames)
    return model.replace(emission=old.replace(means=means.to(torch.float32)))
