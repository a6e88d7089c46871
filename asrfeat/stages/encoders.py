"""The options of the `encoder` group. Each gives an untrained body, and the features that it takes."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, NamedTuple

import torch
from annotated_types import Ge, Gt, Interval, MinLen

from asrfeat.errors import InputError
from asrfeat.frontend.affine import Affine
from asrfeat.frontend.base import Chain
from asrfeat.frontend.checkpoints import find_checkpoint
from asrfeat.frontend.encoders import ENCODER_RATE, load_encoder
from asrfeat.frontend.mfcc import Filterbank
from asrfeat.frontend.normalise import SMALLEST_VARIANCE
from asrfeat.frontend.pretrained import OVERLAP, LayerNorms, Pretrained, Resampled
from asrfeat.frontend.speech import Speech
from asrfeat.nets.bodies import Body
from asrfeat.nets.pretrained import FineTuned, LayerMix
from asrfeat.parts.saved import is_users_class
from asrfeat.runs.features import Features
from asrfeat.runs.kinds import find_kind
from asrfeat.runs.run import Run
from asrfeat.runs.settings import build
from asrfeat.stages.options import Materials

Count = Annotated[int, Ge(1)]
Share = Annotated[float, Interval(ge=0, lt=1)]
Seconds = Annotated[float, Gt(0)]
AUTO_LAYERS = 3 / 6, 4 / 6, 5 / 6, 1.0  # as shares of an encoder's depth
STANDARDISING_UTTERANCES = 48  # on which the mean and variance of a pretrained encoder's states are measured


class Start(NamedTuple):
    """An untrained body.

    Attributes:
        features: that it takes.
        masking: of those features in training. It is 0 where the body does its own.
    """

    features: Features
    body: Body
    masking: float


class EncoderOption:
    def check(self, run: Run) -> None:
        """Refuse, before any training, what cannot work."""

    def start(self, materials: Materials) -> Start:
        raise NotImplementedError


@dataclass(frozen=True)
class FromScratch(EncoderOption):
    """conf/encoder/tdnnf.yaml, conformer.yaml and own.yaml.

    Attributes:
        key: of the config, under which the body's settings stand.
    """

    kind: str
    network: dict[str, Any]
    bands: Annotated[int, Ge(0)]
    shift: Seconds
    masking: Share
    key: str = "encoder.network"

    def check(self, run: Run) -> None:
        self._body(1, 0.01, run.seed)
        if self.bands:
            self._filterbank(run)

    def start(self, materials: Materials) -> Start:
        run, features = materials.run, materials.features
        if self.bands:
            features = features.beside(run.normalised(run.features(self._filterbank(run))))
        frames = features.train.frames
        return Start(standardised(features), self._body(frames.dim, frames.frame_shift, run.seed), self.masking)

    def _filterbank(self, run: Run) -> Filterbank:
        window, shift = run.framing
        return Filterbank(bands=self.bands, window=window, shift=shift)

    def _body(self, inputs: int, frame_shift: float, seed: int) -> Body:
        return new_body(self.kind, _stride(self.kind, self.shift, frame_shift) | self.network, inputs, seed, self.key)


@dataclass(frozen=True)
class FromPretrained(EncoderOption):
    """conf/encoder/pretrained.yaml."""

    model: str
    train: Literal["frozen", "top", "all"]
    top_layers: Count
    layers: Annotated[list[Annotated[int, Ge(0)]], MinLen(1)] | Literal["auto", "all"]
    projection: Count
    head: str
    network: dict[str, Any]
    shift: Seconds
    masking: Share

    def check(self, run: Run) -> None:
        self._mix(run, self._encoder(run))
        note_outside_speech(run, self.model)

    def start(self, materials: Materials) -> Start:
        run = materials.run
        encoder = self._encoder(run)
        mix = self._mix(run, encoder).to(run.device)
        if self.train == "frozen":
            features = run.features(Chain([encoder, LayerNorms(mix.layers, in_float16=True)]))
            _standardise(mix, _sample(features.train))
            return Start(features, mix, 0.0)
        features = run.features(Resampled(ENCODER_RATE))
        _standardise(mix, _sample(features.train).through(Chain([encoder, LayerNorms(mix.layers)])))
        top = max(encoder.layers)
        lowest = 1 if self.train == "all" else max(1, top + 1 - self.top_layers)
        return Start(features, FineTuned.of(encoder, range(lowest, top + 1), mix, run.device), 0.0)

    def _encoder(self, run: Run) -> Pretrained:
        layers = self.layers
        if isinstance(layers, str):
            depth = load_encoder(self.model, find_checkpoint(self.model), None, run.device).depth
            auto = [round(share * depth) for share in AUTO_LAYERS]
            layers = auto if layers == "auto" else list(range(depth + 1))
        return Pretrained(self.model, sorted(set(layers)), shift=None, overlap=OVERLAP).pinned()

    def _mix(self, run: Run, encoder: Pretrained) -> LayerMix:
        loaded = encoder.loaded(run.device)
        settings = _stride(self.head, self.shift, loaded.stride / ENCODER_RATE) | self.network
        head = new_body(self.head, settings, self.projection, run.seed, "encoder.network")
        with torch.random.fork_rng([]):
            torch.default_generator.manual_seed(run.seed)
            return LayerMix(len(encoder.layers), loaded.width, self.projection, head, self.masking)


def build_encoder(values: Mapping[str, Any], key: str) -> EncoderOption:
    if values.get("kind") == "pretrained":
        return build(FromPretrained, {name: value for name, value in values.items() if name != "kind"}, key)
    if values.get("kind") is None:
        raise InputError(f"{key}=own needs {key}.kind, which is the kind of a Body in your plug-in")
    return build(FromScratch, values, key)


def new_body(kind: str, settings: Mapping[str, Any], inputs: int, seed: int, key: str) -> Body:
    make = _body_class(kind)
    with torch.random.fork_rng([]):
        torch.default_generator.manual_seed(seed)
        return build(make, {**settings, "inputs": inputs}, key)


def standardised(features: Features) -> Features:
    variance, mean = features.train.frames.moments()
    return features.through(Affine(variance.clamp(min=SMALLEST_VARIANCE).rsqrt().diag(), mean))


def note_outside_speech(run: Run, model: str) -> None:
    run.note(f"the features come from {model}, which has heard outside speech")
    if run.corpus.name == "librispeech":
        run.note("pretrained models have commonly heard LibriSpeech or its audio books, so this test may not be unseen")


def _body_class(kind: str) -> type[Body]:
    if not issubclass(make := find_kind(kind), Body):
        raise InputError(f"{kind} is not a network: it must derive from nets.bodies.Body")
    return make


def _stride(kind: str, shift: float, frame_shift: float) -> dict[str, int]:
    """The setting that gives outputs about `shift` seconds apart, for a body whose stride is one of its arguments."""
    if "stride" not in inspect.signature(_body_class(kind)).parameters or is_users_class(_body_class(kind)):
        return {}
    return {"stride": max(round(shift / frame_shift), 1)}


def _sample(speech: Speech) -> Speech:
    return speech.select(speech.frames.sampled_rows(STANDARDISING_UTTERANCES))


def _standardise(mix: LayerMix, states: Speech) -> None:
    variance, mean = states.frames.moments()
    mix.standardise(mean, variance.clamp(min=SMALLEST_VARIANCE).sqrt())
