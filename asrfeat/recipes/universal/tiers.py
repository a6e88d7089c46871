"""Articulatory tiers from composed phones: a feature's model is a mixture of those of the phones that have it."""

from collections import Counter
from collections.abc import Mapping, Sequence

import torch

from asrfeat.alignment.composing import PAUSE, PHONE
from asrfeat.alignment.universal import UniversalAligner
from asrfeat.corpus.records import Interval, Utterance
from asrfeat.emissions.gmm import Gmm
from asrfeat.frontend.speech import Speech
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.topology import SILENCE
from asrfeat.language.bigram import estimate_bigram
from asrfeat.language.feature_table import FeatureTable
from asrfeat.language.ipa_tables import ipa_feature_table
from asrfeat.recipes.articulatory.transcriptions import Transcriptions
from asrfeat.runs.features import Features
from asrfeat.runs.run import Run
from asrfeat.search.options import SearchOptions
from asrfeat.stages.evaluation import Trial
from asrfeat.systems.tiers import Extractor, Tier

FURTHER_PHONES = "ʔqχħʕʈɖɳ"  # so that every place has a model, whatever the training speech lacks
SHORTEST_PAUSE = 0.001  # seconds


def composed_tiers(run: Run, aligner: UniversalAligner, train: Sequence[Utterance], dev: Speech) -> Extractor:
    """The bigrams are counted in `train` and their weights are chosen on `dev`, by the `phone_times` of both."""
    counts = Counter([SILENCE, *FURTHER_PHONES, *(phone.label for u in train for phone in u.phone_times or ())])
    phones = aligner.composer.extended(aligner.model, counts)
    said = {utterance.id: _with_pauses(utterance) for utterance in (*train, *dev.utterances)}
    table = ipa_feature_table(({phone.label for times in said.values() for phone in times} | counts.keys()) - {SILENCE})
    transcriptions = Transcriptions(table, said, merge=False)
    tiers = []
    for name in table.tiers:
        model = _by_feature(phones, counts, table, name)
        bigram = estimate_bigram([transcriptions.of(u, name).words for u in train], list(model.hmms))
        tier = Tier(name, aligner.sample_rate, aligner.frontend, model, bigram, SearchOptions())
        held_out = transcriptions.speech(dev, name)
        trial = Trial.tuned(run, tier, Features(aligner.frontend, held_out, held_out, held_out))
        assert isinstance(trial.system, Tier)
        tiers.append(trial.system)
    return Extractor(tiers, table)


def _with_pauses(utterance: Utterance) -> list[Interval]:
    times: list[Interval] = []
    reached = 0.0
    for phone in utterance.phone_times or ():
        if phone.start - reached > SHORTEST_PAUSE or not times:
            times.append(Interval(reached, phone.start, SILENCE))
        times.append(phone)
        reached = phone.end
    return [*times, Interval(reached, reached, SILENCE)]


def _by_feature(phones: AcousticModel, counts: Mapping[str, int], table: FeatureTable, tier: str) -> AcousticModel:
    """A phone's weight is the root of its count, since other languages use the phones in other shares."""
    features = sorted({table.feature(phone, tier) for phone in counts})
    shapes = {feature: PAUSE if feature == SILENCE else PHONE for feature in features}
    mixtures = []
    for feature in features:
        members = [phone for phone in counts if table.feature(phone, tier) == feature]
        weights = torch.tensor([counts[phone] for phone in members]).sqrt()
        for pdfs in zip(*(phones.hmms[phone].pdfs for phone in members), strict=True):
            mixtures.append((pdfs, weights / weights.sum()))
    single = phones.trainable.select([pdf for pdfs, _ in mixtures for pdf in pdfs])
    assert isinstance(single, Gmm)
    sizes = single.sizes.new_tensor([len(pdfs) for pdfs, _ in mixtures])
    emission = single.replace(sizes=sizes, weights=torch.cat([weights for _, weights in mixtures]).to(single.weights))
    return AcousticModel.of(shapes, lambda _: emission).replace(scale=phones.scale)
