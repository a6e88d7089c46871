"""An aligner that holds up in noise and reverberation, from a Gaussian one that labels the speech for a network."""

from collections.abc import Sequence

import torch

from asrfeat.alignment.aligner import Aligner
from asrfeat.alignment.composing import PAUSE, PHONE
from asrfeat.corpus.records import Utterance
from asrfeat.emissions.gmm import Gmm
from asrfeat.errors import InputError
from asrfeat.frontend.base import Chain
from asrfeat.frontend.speech import Speech, extract
from asrfeat.hmm.em import expect
from asrfeat.hmm.examples import Examples
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.topology import SILENCE
from asrfeat.recipes.aligner.settings import Settings
from asrfeat.runs.run import Run
from asrfeat.stages.bottleneck import BottleneckSettings, Trained, trained_bottleneck
from asrfeat.stages.room_copies import labelled, room_copies

HELD_OUT = 40  # one utterance in so many shows the network's loss
CLEAN_UTTERANCES = 300  # about so many give the timing model its means of the network's outputs


def with_network(run: Run, settings: Settings, teacher: Aligner, utterances: Sequence[Utterance]) -> Aligner:
    """The network's outputs stand before the teacher's features. The words are found mostly by the former."""
    network = run.settings(BottleneckSettings, "bottleneck")
    rate = teacher.sample_rate
    aligned = labelled(run, teacher, utterances)
    if len(aligned) < 2:
        raise InputError("aligner.network=true needs at least two utterances whose texts fit their audio")
    learnt = [utterance for number, utterance in enumerate(aligned) if number % HELD_OUT]
    train = room_copies(run, teacher.frontend, rate, learnt, network.copies, network.halls)
    dev = room_copies(run, teacher.frontend, rate, aligned[::HELD_OUT], 1, network.halls)
    phones = [phone for phone in teacher.model.hmms if phone != SILENCE]
    trained = trained_bottleneck(run, network, phones, train, dev, kept=list(range(train.frames.dim)))

    frontend = Chain([teacher.frontend, trained.stage])
    clean = extract(frontend, aligned[:: len(aligned) // CLEAN_UTTERANCES + 1], rate, run.device)
    words = _word_model(phones, trained, network).calibrated(clean.frames)
    timing = teacher.timing.replace(model=_timing_model(run, teacher, trained, clean, settings.network_weight))
    return teacher.replace(frontend=frontend, model=words, timing=timing)


def _word_model(phones: Sequence[str], trained: Trained, settings: BottleneckSettings) -> AcousticModel:
    """One Gaussian for each state, with the variances of all."""
    gaussians = Gmm.single(trained.sums.means.float(), trained.weighted(settings.word_cepstra))
    emission = gaussians.replace(usual_misfit=settings.usual_misfit)
    return AcousticModel.of({SILENCE: PAUSE} | dict.fromkeys(phones, PHONE), lambda _: emission)


def _timing_model(run: Run, teacher: Aligner, trained: Trained, clean: Speech, weight: float) -> AcousticModel:
    """Each of the teacher's Gaussians gains a mean of the network's outputs, over the frames that it has."""
    model, old = teacher.timing.model, teacher.timing.model.emission
    assert isinstance(old, Gmm)
    outputs = trained.stage.network.pdfs
    added = (trained.variances[:outputs] / weight).expand(len(old.means), -1)
    wider = old.replace(
        means=torch.cat([torch.zeros_like(added), old.means], dim=1),
        variances=torch.cat([added, old.variances], dim=1),
        variance_floor=torch.cat([added[0], old.variance_floor]),
    )
    model = model.replace(emission=wider)
    examples = Examples.of_words(clean, teacher.lexicon, teacher.pauses)
    examples = examples.select(examples.speech.frames.share())
    sums = expect(model, examples.parts(model), examples.speech.frames, run.training).emission
    means = sums["first"][:, :outputs] / (sums["count"][:, None] + 1)
    return model.replace(emission=wider.replace(means=torch.cat([means.float(), old.means], dim=1)))
