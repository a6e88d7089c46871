"""Training new output distributions by EM, starting from a teacher's alignment."""

from asrfeat.acoustic.scale import ORDINARY
from asrfeat.emissions.base import Emission
from asrfeat.emissions.gmm import Gmm
from asrfeat.emissions.tables import Tables
from asrfeat.frontend.spool import concatenated, pieces
from asrfeat.hmm.em import grown_on, updated_on
from asrfeat.hmm.examples import Examples
from asrfeat.hmm.model import AcousticModel
from asrfeat.runs.features import Features
from asrfeat.stages.monophones import PAUSES, flat_gmm
from asrfeat.stages.teacher import Teacher

UPDATES = 4  # after each doubling of the mixtures, on a fixed alignment
SKIPS_FROM = 1.5  # times the monophones' frame shift: from there on, a phone may skip a state


def taught(teacher: Teacher, flat: Emission, features: Features, gaussians: int) -> AcousticModel:
    """The teacher's HMMs with another emission, which is given as untrained monophone pdfs.

    Each pdf starts from its phone's, so a context that never occurs still has a model.
    """
    teacher = teacher.at_rate_of(features)
    run, frames, parents = teacher.run, features.train.frames, teacher.parents
    with run.results.timed("train"):
        monophone_pdfs = concatenated(parents[pdf] for (pdf,) in pieces(teacher.alignment.pdf))
        emission = updated_on(flat, frames, teacher.alignment._replace(pdf=monophone_pdfs))
        if len(parents) > flat.pdfs:
            emission = emission.select(parents.tolist())
            emission = emission.replace(parents=parents) if isinstance(emission, Tables) else emission
            emission = updated_on(emission, frames, teacher.alignment)
        if run.preset.fixed_alignment:
            emission = grown_on(emission, frames, teacher.alignment, gaussians, UPDATES)
            gaussians = 1
        # Gaussians of an ordinary scale keep their true likelihoods, so that their training is exactly Baum-Welch.
        tolerance = ORDINARY if type(emission) is Gmm else 1.0
        model = hmms_for(teacher, features).replace(emission=emission, scale=1.0).calibrated(frames, tolerance)
    return run.train(model, _examples(teacher, features), gaussians).model


def hmms_for(teacher: Teacher, features: Features) -> AcousticModel:
    """The teacher's. On slower frames they get skips, so that a short phone still fits."""
    slower = features.train.frames.frame_shift >= SKIPS_FROM * teacher.root.features.train.frames.frame_shift
    return teacher.model.with_skips() if slower else teacher.model


def gaussians_on(teacher: Teacher, features: Features) -> Teacher:
    """A new Gaussian system, for other features of the same speech."""
    flat = flat_gmm(teacher.run, teacher.root.model.emission.pdfs, features.train)
    model = taught(teacher, flat, features, teacher.run.model.gaussians)
    return teacher.followed_by(features, model, teacher.aligned.said)


def suited_to(teacher: Teacher, features: Features) -> Teacher:
    """The teacher itself, if these are its features."""
    return teacher if features is teacher.features else gaussians_on(teacher, features)


def trained_again(teacher: Teacher) -> Teacher:
    """After the passes of the schedule once more. Mixtures that were grown on a fixed alignment have had few."""
    model = teacher.run.train(teacher.model, _examples(teacher, teacher.features)).model
    return teacher.followed_by(teacher.features, model, teacher.said)


def _examples(teacher: Teacher, features: Features) -> Examples:
    return Examples.of_words(features.train, teacher.run.corpus.lexicon, PAUSES)
