"""Recognisers of articulatory features: one for each tier, and all the tiers together."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import combinations
from typing import Self, cast

import numpy as np
import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor, nn

from asrfeat.acoustic.batches import TABLE_CELLS
from asrfeat.frontend.base import FrontEnd
from asrfeat.frontend.frames import Frames
from asrfeat.hmm.acceptor import Acceptor, Pauses
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.topology import SILENCE
from asrfeat.kernels.ragged import batches, offsets
from asrfeat.kernels.values import Scores
from asrfeat.language.bigram import END, START, Bigram
from asrfeat.language.feature_table import FeatureTable
from asrfeat.language.lexicon import Lexicon
from asrfeat.parts.part import Part
from asrfeat.search.graph_decoder import GraphDecoder, SearchOptions
from asrfeat.search.state_path import StatePath
from asrfeat.systems.system import System

Recognised = Mapping[str, Sequence[StatePath]]  # tier: a hypothesis for each utterance
UNKNOWN = -1  # the feature of a frame in an utterance with no path


class Tier(System, kind="tier"):
    """Its words are the tier's features, silence among them. With `merge`, no feature follows itself."""

    bigram: Bigram
    decoder: GraphDecoder

    def __init__(
        self,
        name: str,
        sample_rate: int,
        frontend: FrontEnd,
        model: AcousticModel,
        bigram: Bigram,
        search: SearchOptions,
        merge: bool = False,
    ) -> None:
        lexicon = Lexicon({word: [([word], 1.0)] for word in bigram.unigrams if word != END})
        super().__init__(sample_rate, frontend, model, lexicon, Pauses([None], [None], [None]), search, bigram)
        self.name, self.merge = name, merge

    def acceptor(self) -> Acceptor:
        """Features are few, so every pair gets its own edge, backed off or not, and repeats can be left out."""
        acceptor = Acceptor()
        entered, ended = ({feature: acceptor.node() for feature in self.lexicon} for _ in range(2))
        for feature in self.lexicon:
            acceptor.word(entered[feature], ended[feature], feature, self.lexicon)
            acceptor.link(ended[feature], Acceptor.FINAL, self.bigram.log_probability(feature, END))
            for history, node in {START: Acceptor.START, **ended}.items():
                if history != feature or not (self.merge or feature == SILENCE):
                    acceptor.link(node, entered[feature], self.bigram.log_probability(history, feature))
        return acceptor

    def by_frame(self, hypotheses: Sequence[StatePath], frames: Frames) -> Int[np.ndarray, " frames"]:
        """Each frame's feature, as its position in the lexicon."""
        numbers, features = {f: n for n, f in enumerate(self.lexicon)}, np.full(len(frames.values), UNKNOWN)
        for first, hypothesis in zip(offsets(frames.lengths), hypotheses, strict=False):
            for start, end, feature in hypothesis.units:
                features[first + start : first + end] = numbers[feature]
        return features


class Extractor(Part, kind="tier_extractor"):
    """All the tiers of one system. They share a front end, and are decoded independently.

    A tier with a `strictness` is then decoded again. At each frame, each of its features loses that much
    log-likelihood for every other tier whose first result it contradicts: no phone of the table has the two together.
    """

    def __init__(
        self, tiers: Iterable[Tier], table: FeatureTable, strictness: Mapping[str, float] | None = None
    ) -> None:
        super().__init__()
        self.tiers, self.table, self.strictness = nn.ModuleList(tiers), table, dict(strictness or {})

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

    def recognise(self, frames: Frames) -> Recognised:
        first = self.independent(frames)
        return {name: self.constrained(name, frames, first, self.strictness.get(name, 0.0)) for name in first}

    def constrained(self, name: str, frames: Frames, first: Recognised, strictness: float) -> list[StatePath]:
        """One tier again, given the independent results."""
        if not strictness:
            return list(first[name])
        tier = self[name]
        clashes = np.zeros((len(frames.values), len(tier.lexicon)), np.float32)
        for other in self:
            if other is not tier:
                clashes += self._clash(other, tier)[other.by_frame(first[other.name], frames)]
        costs = frames.with_values(strictness * torch.as_tensor(clashes, device=frames.values.device))
        return tier.decoder.decode_scores(_charged(tier.decoder, list(tier.lexicon), frames, costs), tier.search)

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
        batch = frames.select(rows)
        scores: Float[Tensor, "frames pdfs"] = model.emission.table(batch)
        yield Scores(scores - costs.select(rows).values[:, frames.index(owners)], batch.lengths)


class ConstrainedTier(System, kind="constrained_tier"):
    """One tier of an extractor as a recogniser by itself. It needs the others in order to decode."""

    def __init__(self, extractor: Extractor, name: str) -> None:
        tier = extractor[name]
        super().__init__(
            tier.sample_rate, tier.frontend, tier.model, tier.lexicon, tier.pauses, tier.search, tier.bigram
        )
        self.extractor, self.name = extractor, name

    def acceptor(self) -> Acceptor:
        return self.extractor[self.name].acceptor()

    def recognise(self, features: Frames) -> list[StatePath]:
        first, strictness = self.extractor.independent(features), self.extractor.strictness.get(self.name, 0.0)
        return self.extractor.constrained(self.name, features, first, strictness)


def merged(spans: Iterable[tuple[float, float, str]], only: str | None = None) -> list[tuple[float, float, str]]:
    """Equal neighbours as one span; with `only`, just those that have that label."""
    joined: list[tuple[float, float, str]] = []
    for start, end, label in spans:
        if joined and joined[-1][2] == label and only in (None, label):
            start = joined.pop()[0]
        joined.append((start, end, label))
    return joined


def timed(hypothesis: StatePath, frames: Frames, duration: float, merge: bool) -> list[tuple[float, float, str]]:
    """The features of a path in seconds. The last reaches the end of the audio, which no frame quite does."""
    *spans, (start, _, last) = (unit.seconds(frames) for unit in hypothesis.units)
    return merged([*spans, (start, duration, last)], None if merge else SILENCE)
