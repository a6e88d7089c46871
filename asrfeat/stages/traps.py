"""TRAP-TANDEM features, from log band energies and phone times (section 4 of Hermansky and Jain)."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Annotated, Any, Literal

import torch
from annotated_types import Ge
from jaxtyping import Float, Int

from asrfeat.corpus.load import load_corpus
from asrfeat.corpus.screening import leaks, sounds_of, with_cuts, without
from asrfeat.corpus.splits import by_utterance
from asrfeat.errors import InputError
from asrfeat.frontend.bark import bark_centres
from asrfeat.frontend.labels import Labels
from asrfeat.frontend.patterns import Trajectories, windowed_dct
from asrfeat.hmm.model import AcousticModel
from asrfeat.language.broad import BROAD_CLASSES, BroadClass, broad_classes
from asrfeat.nets.events import Events, Linkage, find_events, mean_patterns
from asrfeat.nets.tandem import train_tandem
from asrfeat.nets.trainer import OptimiserSettings
from asrfeat.nets.trap import BandTargets, Order, Trap, train_trap, train_utrap, untrained_trap
from asrfeat.runs.presets import choose_preset
from asrfeat.runs.run import Features, Run
from asrfeat.runs.sheets import table
from asrfeat.stages.monophones import train_monophones
from asrfeat.stages.phone_times import PhoneTimes, find_phone_times
from asrfeat.stages.sizes import FIRST_GAUSSIANS

Count = Annotated[int, Ge(1)]
SAMPLE = 4000  # frames
ORDERS: dict[str, Order] = {"utrap": "shuffled", "utrap-sequential": "sequential"}


@dataclass(frozen=True)
class TandemSettings:
    """conf/experiment/common/tandem.yaml."""

    bands: Count
    context: int
    terms: Count
    events: Annotated[int, Ge(2)]
    linkage: Linkage
    band_hidden: Count
    band_descent: OptimiserSettings
    targets: Literal["phones", "broad"]
    hidden: Count
    descent: OptimiserSettings
    classes: dict[str, BroadClass] = field(default_factory=dict)
    corpus: dict[str, Any] | None = None

    def check(self, run: Run, estimators: Sequence[str]) -> None:
        """Fail before any training, on whatever can be known by then."""
        bark_centres(self.bands, run.corpus.sample_rate)
        windowed_dct(self.context, self.terms)
        if self.targets == "broad" or "trap" in estimators:
            broad_classes(run.corpus.lexicon.phones, self.classes)
        if self.corpus is not None and "name" not in self.corpus:
            raise InputError("tandem.corpus names no corpus; choose one as in +corpus@tandem.corpus=librispeech")


def elsewhere(run: Run, corpus: dict[str, Any]) -> tuple[Run, PhoneTimes]:
    """The run on another corpus at its own sample rate, and that corpus's phones. Its test set is never read."""
    found = load_corpus(**corpus)
    sounds = sounds_of(found.train, found.dev)
    held_out = [replace(u, id=f"{u.id} of {run.corpus.name}") for u in run.corpus.dev + run.corpus.test]
    lost = leaks(found.train + found.dev, held_out, "held-out", sounds | sounds_of(held_out))
    if lost:
        run.note(f"{len(lost)} utterances of {found.name} have the same audio as held-out ones, and are left out")
    train, dev = (with_cuts(without(split, lost), sounds) for split in (found.train, found.dev))
    if not dev:
        train, dev = by_utterance(train)
    found = replace(found, train=train, dev=dev, test=dev[:1], sample_rate=run.corpus.sample_rate)
    other = run.on(found)
    other.preset = choose_preset(run.config["preset"], train, sounds)
    run.note(f"networks learn from the {len(found.train):,} training utterances of {found.name}")

    def aligner() -> tuple[AcousticModel, Features]:
        features = other.features()
        return train_monophones(other, features.train, FIRST_GAUSSIANS), features

    return other, find_phone_times(other, aligner, "networks_phone_times")


class Traps:
    """Trains feature extractors on one set of band energies. With a `corpus`, only the merger learns from those."""

    def __init__(self, run: Run, settings: TandemSettings, bands: Features, times: PhoneTimes) -> None:
        self.run, self.settings, self.bands = run, settings, bands
        self.phones = [times.labels(speech) for speech in (bands.train, bands.dev)]
        self.trajectories = [Trajectories(speech.frames, settings.context) for speech in (bands.train, bands.dev)]
        self.networks: dict[str, dict[str, float]] = {}

    @cached_property
    def source(self) -> "Traps":
        """What the band networks learn from."""
        if self.settings.corpus is None:
            return self
        other, times = elsewhere(self.run, self.settings.corpus)
        return Traps(other, replace(self.settings, corpus=None), other.features(self.bands.frontend), times)

    @cached_property
    def means(self) -> Float[torch.Tensor, "bands phones context"]:
        return mean_patterns(self.trajectories[0], self.phones[0])

    @cached_property
    def events(self) -> Events:
        frames = self.phones[0].classes.bincount(minlength=len(self.phones[0].names))
        return find_events(self.means, frames, self.settings.events, self.settings.linkage)

    def tandem(self, name: str) -> Features:
        """The bands through the named estimator, then through a network that merges its posteriors. Not whitened."""
        run, settings = self.run, self.settings
        with run.results.timed("train"):
            estimator = self.source._trap() if name == "trap" else self.source._utrap(ORDERS[name])
            with run.results.timed("features"):
                posteriors = self.bands.through(estimator)
            train, dev = map(self._targets, self.phones)
            frames = posteriors.train.frames, posteriors.dev.frames
            merger = train_tandem((frames[0], train), (frames[1], dev), settings.hidden, settings.descent, run.seed)
        outputs = posteriors.through(merger)
        right = outputs.dev.frames.values[dev.rows].argmax(1) == dev.classes
        self.networks[name] = {
            "band_parameters": estimator.network.parameter_count,
            "tandem_parameters": merger.network.parameter_count,
            "dev_frame_accuracy": 100 * float(right.double().mean()),
            "dev_band_accuracy": self.source._band_accuracy(estimator, name),
        }
        return outputs

    def report(self) -> None:
        results, rows = self.run.results, [[name, *network.values()] for name, network in self.networks.items()]
        results.extra["networks"] = self.networks
        columns = "networks", "band parameters", "TANDEM parameters", "dev frames right %", "band patterns right %"
        results.tables.append(table(*columns, rows=rows))
        if self.networks.keys() & ORDERS:
            from asrfeat.stages.trap_figures import draw_events, draw_patterns  # matplotlib is slow to import

            source, rate = self.source, self.bands.train.frames.rate
            names = source.phones[0].names
            results.extra["events"] = dict(zip(names, (source.events.of.T + 1).tolist(), strict=True))
            draw_events(source.events, names, rate, self.run.folder / "events.png")
            draw_patterns(source.means.cpu().numpy(), names, rate, self.run.folder / "patterns.png")

    def _band_accuracy(self, estimator: Trap, name: str) -> float:
        """On an even sample of the dev frames."""
        dev = BandTargets(self.trajectories[1], self.phones[1], self._broad if name == "trap" else self.events.of)
        size, batch = dev.side_by_side(estimator.basis)
        patterns, classes = batch(torch.arange(0, size, 1 + size // SAMPLE, device=self.run.device))
        return 100 * float((estimator.network(patterns).argmax(-1) == classes).double().mean())

    @cached_property
    def _broad(self) -> Int[torch.Tensor, "bands phones"]:
        broad = broad_classes(self.phones[0].names, self.settings.classes)
        classes = torch.tensor([BROAD_CLASSES.index(name) for name in broad.values()], device=self.run.device)
        return classes.expand(self.settings.bands, -1)

    def _trap(self) -> Trap:
        start = self._start(self._broad, len(BROAD_CLASSES), universal=False)
        return train_trap(*start, self.settings.band_descent, self.run.seed)

    def _utrap(self, order: Order) -> Trap:
        start = self._start(self.events.of, self.settings.events, universal=True)
        return train_utrap(*start, self.settings.band_descent, order, self.run.seed)

    def _start(self, classes: torch.Tensor, count: int, universal: bool) -> tuple[Trap, BandTargets, BandTargets]:
        train, dev = (BandTargets(*pair, classes) for pair in zip(self.trajectories, self.phones, strict=True))
        terms, hidden = self.settings.terms, self.settings.band_hidden
        return untrained_trap(train, terms, hidden, count, universal, self.run.seed), train, dev

    def _targets(self, phones: Labels) -> Labels:
        if self.settings.targets == "broad":
            return phones.merged(broad_classes(phones.names, self.settings.classes), BROAD_CLASSES)
        return phones.merged(self.run.corpus.phone_map)
