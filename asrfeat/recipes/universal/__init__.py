"""An aligner and articulatory tiers for any language, whose phones are composed from their features."""

from asrfeat.alignment.aligner import Timing
from asrfeat.alignment.composing import Composer
from asrfeat.alignment.habits import Habits
from asrfeat.alignment.universal import UniversalAligner
from asrfeat.corpus.vocabulary import reference_lexicon
from asrfeat.errors import InputError
from asrfeat.frontend.base import Chain
from asrfeat.frontend.mfcc import Mfcc
from asrfeat.frontend.voiced import SpeechNormalise
from asrfeat.hmm.topology import SILENCE
from asrfeat.language.ipa import parts_of
from asrfeat.language.ipa_terms import design, terms_of
from asrfeat.language.lexicon import Lexicon
from asrfeat.recipes import aligner
from asrfeat.recipes.aligner.training import PAUSES, SEARCH
from asrfeat.recipes.universal.settings import Settings
from asrfeat.recipes.universal.tiers import composed_tiers
from asrfeat.runs.run import Run
from asrfeat.runs.settings import build
from asrfeat.stages.bottleneck import BottleneckSettings, trained_bottleneck
from asrfeat.stages.room_copies import labelled, room_copies

KEPT_CEPSTRA = 12  # beside the network's outputs, with the energy
TERM_PRIOR = 0.05  # frames


def recipe(run: Run) -> None:
    settings, network = run.settings(Settings, "universal"), run.settings(BottleneckSettings, "bottleneck")
    cepstra = build(Mfcc, settings.cepstra, "universal.cepstra")
    corpus, rate, energy = run.corpus, run.corpus.sample_rate, cepstra.cepstra
    for phone in corpus.lexicon.phones:
        parts_of(phone)  # refuses any that is not IPA
    if not corpus.dev:
        raise InputError("experiment=universal needs a dev set; use corpus=table or corpus=kaldi")

    teacher = aligner.trained(run, run.settings(aligner.Settings, "aligner"), corpus.train)
    aligned = labelled(run, teacher, corpus.train)
    train = room_copies(run, cepstra, rate, aligned, network.copies, network.halls)
    dev = room_copies(run, cepstra, rate, labelled(run, teacher, corpus.dev), 1, network.halls)
    normalise = SpeechNormalise(energy=energy).fitted(train.frames)
    train, dev = train.through(normalise), dev.through(normalise)

    phones = sorted({phone.label for utterance in aligned for phone in utterance.phone_times or ()})
    units = [SILENCE, *phones]
    terms = terms_of(units)
    kept = [*range(min(KEPT_CEPSTRA, energy)), energy]
    trained = trained_bottleneck(run, network, phones, train, dev, kept, design(units, terms))
    composer = Composer.fitted(units, terms, trained.sums, TERM_PRIOR)

    dev = dev.through(trained.stage)
    words = composer.model(phones, trained.weighted(network.word_cepstra)).calibrated(dev.frames)
    words = words.replace(emission=words.emission.replace(usual_misfit=network.usual_misfit))
    boundaries = composer.model(phones, trained.weighted(settings.boundary_cepstra))
    timing = Timing(boundaries, settings.scale, onset=0.0, offset=0.0, habits=Habits(settings.shifts))
    frontend = Chain([cepstra, normalise, trained.stage])
    system = UniversalAligner(rate, frontend, words, Lexicon({}), PAUSES, SEARCH, timing, composer)
    run.save("aligner", system)
    run.save("tiers", composed_tiers(run, system, aligned, dev))
    aligner.report(run, system.replace(lexicon=reference_lexicon(corpus)), "test", corpus.test)
