"""Recognisers of articulatory features: one for each tier, and all the tiers together."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import combinations
from typing import Self, cast

import numpy as np
import torch
from jaxtyping import Bool, Int
from torch import nn

from asrfeat.acoustic.batches import TABLE_CELLS
from asrfeat.frontend.base import FrontEnd
from asrfeat.frontend.frames import Frames
from asrfeat.hmm.acceptor import Acceptor, Pauses
from asrfeat.hmm.grammars import EDGE, WordGraph, WordPair, word_graph_acceptor
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.topology import SILENCE
from asrfeat.kernels.ragged import batches, offsets
from asrfeat.kernels.values import Scores
from asrfeat.language.feature_table import FeatureTable
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.ngram import END, START, Ngram
from asrfeat.language.ngram import UNKNOWN as UNKNOWN_WORD
from asrfeat.parts.part import Part
from asrfeat.search.decoder import Detail
from asrfeat.search.graph_decoder import GraphDecoder
from asrfeat.search.hypothesis import Hypothesis
from asrfeat.search.options import SearchOptions
from asrfeat.systems.system import System

Recognised = Mapping[str, Sequence[Hypothesis]]  # tier: a hypothesis for each utterance
NO_PAUSES = Pauses([None], [None], [None])
UNKNOWN = -1  # the feature of a frame in an utterance with no path


class Tier(System, kind="tier"):
    """A recogniser whose words are the features of one tier, silence among them.

    Args:
        name: of the tier, such as "manner".
        bigram: of the features.
        merge: whether a feature may never follow itself.

    The other arguments are those of `System`.
    """

    decoder: GraphDecoder

    def __init__(
        self,
        name: str,
        sample_rate: int,
        frontend: FrontEnd,
        model: AcousticModel,
        bigram: Ngram,
        search: SearchOptions,
        merge: bool = False,
    ) -> None:
        lexicon = Lexicon({word: [([word], 1.0)] for word in bigram.words if word not in (START, END, UNKNOWN_WORD)})
        super().__init__(sample_rate, frontend, model, lexicon, NO_PAUSES, search, bigram, compiled=True)
        self.name, self.bigram, self.merge = name, bigram, merge

    def with_ngram(self, ngram: Ngram) -> Self:
        return self.replace(bigram=ngram)

    def acceptor(self) -> Acceptor:
        """Features are few, so every pair gets its own edge, backed off or not, and repeats can be left out."""
        features = list(self.lexicon)
        histories = {EDGE: START} | dict(enumerate(features))
        pairs = []
        for place, feature in enumerate(features):
            pairs.append(WordPair(place, EDGE, self.bigram.log_probability(feature, END)))
            for before, history in histories.items():
                if before != place or not (self.merge or feature == SILENCE):
                    pairs.append(WordPair(before, place, self.bigram.log_probability(history, feature)))
        return word_graph_acceptor(WordGraph(features, pairs), self.lexicon, self.pauses)

    def by_frame(self, hypotheses: Sequence[Hypothesis], frames: Frames) -> Int[np.ndarray, " frames"]:
        """Each frame's feature, as its position in the lexicon."""
        numbers = {feature: number for number, feature in enumerate(self.lexicon)}
        features = np.full(len(frames.values), UNKNOWN)
        for first, hypothesis in zip(offsets(frames.lengths), hypotheses, strict=False):
            for start, end, feature in hypothesis.units:
                features[first + start : first + end] = numbers[feature]
        return features


class Extractor(Part, kind="tier_extractor"):
    """All the tiers of one system. They share a front end, and are decoded independently.

    Args:
        tiers: their recognisers.
        table: the features of each phone. Two features contradict each other if no phone has them together.
        strictness: a tier that has one is decoded again. At each frame, each of its features then loses that much
            score for every other tier whose first result it contradicts.
    """

    def __init__(
        self, tiers: Iterable[Tier], table: FeatureTable, strictness: Mapping[str, float] | None = None
    ) -> None:
        super().__init__()
        self.tiers = nn.ModuleList(tiers)
        self.table = table
        self.strictness = dict(strictness or {})

    def __iter__(self) -> Iterator[Tier]:
        return cast(Iterator[Tier], iter(self.tiers))

    def __getitem__(self, name: str) -> Tier:
        return {tier.name: tier for tier in self}[name]

    @property
    def frontend(self) -> FrontEnd:
        return next(iter(self)).frontend

    @property
    def sample_rate(self) -> int:
        return next(iter(self)).sample_rate

    def with_beam(self, beam: float | None) -> Self:
        return self.replace(tiers=[tier.replace(search=tier.search.replace(beam=beam)) for tier in self])

    def independent(self, frames: Frames) -> Recognised:
        return {tier.name: tier.recognise(frames) for tier in self}

    def tiers_of(self, frames: Frames) -> Recognised:
        first = self.independent(frames)
        return {name: self.constrained(name, frames, first, self.strictness.get(name, 0.0)) for name in first}

    @torch.no_grad()
    def constrained(
        self, name: str, frames: Frames, first: Recognised, strictness: float, detail: Detail = "times"
    ) -> list[Hypothesis]:
        """One tier again, given the independent results."""
        if not strictness and detail == "times":
            return list(first[name])
        tier = self[name]
        clashes = np.zeros((len(frames.values), len(tier.lexicon)), np.float32)
        for other in self:
            if other is not tier:
                clashes += self._clash(other, tier)[other.by_frame(first[other.name], frames)]
        costs = frames.with_values(strictness * torch.as_tensor(clashes, device=frames.values.device))
        charged = _charged(tier.decoder, list(tier.lexicon), frames, costs)
        return [hypothesis for scores in charged for hypothesis in tier.decoder.decode(scores, tier.search, detail)]

    def contradictions(self, recognised: Recognised, frames: Frames) -> Bool[np.ndarray, " frames"]:
        """The frames at which some two tiers contradict each other."""
        features = {tier.name: tier.by_frame(recognised[tier.name], frames) for tier in self}
        found = np.zeros(len(frames.values), bool)
        for a, b in combinations(self, 2):
            found |= self._clash(a, b)[features[a.name], features[b.name]] & (features[b.name] != UNKNOWN)
        return found

    def _clash(self, given: Tier, tier: Tier) -> Bool[np.ndarray, "given+1 features"]:
        """The last row is that of UNKNOWN, which contradicts nothing."""
        allowed = self.table.pairs(given.name, tier.name)
        rows = [[(a, b) not in allowed for b in tier.lexicon] for a in given.lexicon]
        return np.array([*rows, [False] * len(tier.lexicon)])


def _charged(decoder: GraphDecoder, features: list[str], frames: Frames, costs: Frames) -> Iterator[Scores]:
    """The model's scores, less the cost of each pdf's feature."""
    model = decoder.model
    owners = np.zeros(model.emission.pdfs, np.int64)
    for feature, name in set(filter(None, decoder.graphs.nodes)):
        owners[list(model.hmms[name].pdfs)] = features.index(feature)
    for rows in batches(frames.lengths.tolist(), TABLE_CELLS // 4 // model.emission.pdfs):
        scores = model.table(frames.select(rows))
        yield scores._replace(values=scores.values - costs.select(rows).values[:, frames.index(owners)])


class ConstrainedTier(System, kind="constrained_tier"):
    """One tier as a recogniser by itself.

    Args:
        extractor: all the tiers, which it needs in order to decode.
        name: of the tier.
    """

    def __init__(self, extractor: Extractor, name: str) -> None:
        tier = extractor[name]
        super().__init__(
            tier.sample_rate, tier.frontend, tier.model, tier.lexicon, tier.pauses, tier.search, tier.bigram, None, True
        )
        self.extractor, self.name = extractor, name

    def acceptor(self) -> Acceptor:
        return self.extractor[self.name].acceptor()

    def decode(self, features: Frames, scores: Scores, detail: Detail) -> list[Hypothesis]:
        first = {tier.name: tier.decode(features, tier.model.scores(features), "times") for tier in self.extractor}
        strictness = self.extractor.strictness.get(self.name, 0.0)
        return self.extractor.constrained(self.name, features, first, strictness, detail)


def merged(spans: Iterable[tuple[float, float, str]], only: str | None = None) -> list[tuple[float, float, str]]:
    """Equal neighbours as one span; with `only`, just those that have that label."""
    joined: list[tuple[float, float, str]] = []
    for start, end, label in spans:
        if joined and joined[-1][2] == label and only in (None, label):
            start = joined.pop()[0]
        joined.append((start, end, label))
    return joined


def timed(hypothesis: Hypothesis, duration: float, merge: bool) -> list[tuple[float, float, str]]:
    """The features of a path in seconds. The last reaches the end of the audio, which no frame quite does."""
    *spans, (start, _, last) = hypothesis.unit_times
    return merged([*spans, (start, duration, last)], None if merge else SILENCE)
