"""Features for an aligner from a network, which learns the states of phones from speech in simulated rooms."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import numpy as np
import torch
from annotated_types import Ge, Gt, Interval
from jaxtyping import Float, Int
from torch import Tensor

from asrfeat.alignment.composing import StateSums, states_of
from asrfeat.frontend.speech import Speech
from asrfeat.hmm.examples import labelled_spans
from asrfeat.hmm.topology import SILENCE
from asrfeat.language.ipa_terms import STATES
from asrfeat.nets.bottleneck import Bottleneck
from asrfeat.nets.criteria import AlignedPdfs, CrossEntropy, Outputs, Supervised
from asrfeat.nets.examples import Chunking
from asrfeat.nets.optimisers import OptimiserSettings
from asrfeat.nets.scorer import NetworkScorer
from asrfeat.nets.supervised import train_scorer
from asrfeat.runs.run import Run
from asrfeat.stages.encoders import new_body

Share = Annotated[float, Interval(ge=0, lt=1)]
CHUNK_FRAMES = 120
SAMPLED_FRAMES = 600_000  # about so many give the LDA and the Gaussians
SMALLEST_VARIANCE = 1e-4


@dataclass(frozen=True)
class BottleneckSettings:
    """conf/experiment/common/bottleneck.yaml gives the meaning and default of each."""

    copies: Annotated[int, Ge(1)]
    halls: Share
    tempo: Share
    network: dict[str, Any]
    optimiser: OptimiserSettings
    dimensions: Annotated[int, Ge(1)]
    word_cepstra: Annotated[float, Gt(0)]
    usual_misfit: Share


class Trained(NamedTuple):
    """A bottleneck, with what its features are like.

    Attributes:
        stage: gives the network's outputs, and then the columns of its input that are kept.
        sums: of those features, for the one state of silence and then the three of each phone.
        variances: within a state.
    """

    stage: Bottleneck
    sums: StateSums
    variances: Float[Tensor, " dim"]

    def weighted(self, cepstra: float) -> Float[Tensor, " dim"]:
        """Variances under which the columns that were kept have this weight."""
        outputs = self.stage.network.pdfs
        return torch.cat([self.variances[:outputs], self.variances[outputs:] / cepstra])


@dataclass(frozen=True)
class ComposedCrossEntropy(CrossEntropy):
    """The network's outputs are terms, and a state's score is the sum of those that it has.

    Attributes:
        design: the terms of each state.
        log_prior: of each state. It is added to the sum, so that no term has to learn it.
    """

    design: Float[Tensor, "states terms"]
    log_prior: Float[Tensor, " states"]

    def contents(self) -> Any:
        return self.design, self.log_prior

    def __call__(self, outputs: Outputs, targets: Int[Tensor, "batch outputs"]) -> Float[Tensor, ""]:
        return super().__call__([outputs[0] @ self.design.T + self.log_prior], targets)

    def log_priors(self, speech: Supervised, pdfs: int) -> Float[np.ndarray, " pdfs"]:
        return np.zeros(pdfs)


def trained_bottleneck(
    run: Run,
    settings: BottleneckSettings,
    phones: Sequence[str],
    train: Speech,
    dev: Speech,
    kept: list[int],
    design: Float[np.ndarray, "states terms"] | None = None,
) -> Trained:
    """On the utterances' `phone_times`. With no `design`, the network has an output for each state."""
    states = 1 + len(STATES) * len(phones)
    examples, held_out = (Supervised(speech.frames, _states(speech, phones)) for speech in (train, dev))
    criterion, outputs = CrossEntropy(), states
    if design is not None:
        tables = design, criterion.log_priors(examples, states)
        criterion = ComposedCrossEntropy(*(torch.as_tensor(table).float().to(run.device) for table in tables))
        outputs = design.shape[1]
    body = new_body("tdnnf", settings.network, train.frames.dim, run.seed, "bottleneck.network")
    chunking = Chunking(CHUNK_FRAMES, tempo=settings.tempo)
    with run.results.timed("train"):
        network = train_scorer(body, outputs, examples, held_out, criterion, chunking, settings.optimiser, run.seed)

    sample = train.select(range(0, len(train), len(train.frames.values) // SAMPLED_FRAMES + 1))
    state = _states(sample, phones).pdf
    stage = Bottleneck(_with_lda(network, sample, state, states, settings.dimensions), kept)
    features = sample.through(stage).frames.values
    sums = StateSums.of(features, state, states)
    return Trained(stage, sums, _within_states(features, state, sums).var(0).clamp(min=SMALLEST_VARIANCE).float())


def _states(speech: Speech, phones: Sequence[str]) -> AlignedPdfs:
    """Between the phones is silence."""
    numbers = 1 + np.arange(len(STATES) * len(phones)).reshape(len(phones), -1)
    pdfs = {SILENCE: [0]} | dict(zip(phones, numbers.tolist(), strict=True))
    states = [
        states_of(labelled_spans(utterance, speech.frames, length, {}), length, pdfs, elsewhere=0)
        for utterance, length in zip(speech.utterances, speech.frames.lengths.tolist(), strict=True)
    ]
    return AlignedPdfs(np.concatenate(states), np.arange(len(states)))


def _with_lda(
    network: NetworkScorer, speech: Speech, state: Int[np.ndarray, " frames"], states: int, dimensions: int
) -> NetworkScorer:
    """Its output layer gives way to the directions that best divide the states. Common states count for less."""
    hidden = network.encode(speech.frames).values
    sums = StateSums.of(hidden, state, states)
    variances, axes = torch.linalg.eigh(_within_states(hidden, state, sums).T.cov())
    whitening = axes * (variances + SMALLEST_VARIANCE).rsqrt()
    _, directions = torch.linalg.eigh((sums.means @ whitening).T.cov(aweights=sums.frames[:, 0].sqrt()))
    weight = (whitening @ directions.flip(1)[:, :dimensions]).T.float().contiguous()
    return network.replace(output_weight=weight, output_bias=-weight @ hidden.mean(0))


def _within_states(
    features: Float[Tensor, "frames dim"], state: Int[np.ndarray, " frames"], sums: StateSums
) -> Float[Tensor, "frames dim"]:
    return features - sums.means[torch.as_tensor(state, device=features.device)]
