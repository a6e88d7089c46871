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
from asrfeat.nets.optimisers import OptimiserSettings
from asrfeat.nets.tandem import train_tandem
from asrfeat.nets.trap import BandTargets, Order, Trap, train_trap, train_utrap, untrained_trap
from asrfeat.runs.features import Features
from asrfeat.runs.presets import choose_preset
from asrfeat.runs.run import Run
from asrfeat.runs.sheets import table
from asrfeat.stages.monophones import train_monophones
from asrfeat.stages.phone_times import PhoneTimes, find_phone_times
from asrfeat.stages.sizes import FIRST_GAUSSIANS

Count = Annotated[int, Ge(1)]
SAMPLE = 4000  # dev frames on which the band networks' accuracy is measured
ORDERS: dict[str, Order] = {"utrap": "shuffled", "utrap-sequential": "sequential"}


@dataclass(frozen=True)
class TandemSettings:
    """How TRAP-TANDEM features are made. The defaults are in conf/experiment/common/tandem.yaml.

    Attributes:
        bands: The number of critical bands.
        context: Frames in a temporal pattern.
        terms: DCT terms that are kept of a pattern.
        events: The number of speech events, which are UTRAP's classes.
        linkage: How the mean patterns are clustered into events.
        band_hidden: Hidden units of a band network.
        band_descent: How the band networks are trained. Its sizes count patterns.
        targets: The classes of the network that merges the bands: phones, or broad classes.
        hidden: Hidden units of that network.
        descent: How it is trained. Its sizes count frames.
        classes: The broad class of each phone that is not ARPAbet.
        corpus: The config of another corpus for the band networks to learn from, or None for the run's own.
    """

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
    """A run on another corpus, at this run's sample rate, and that corpus's phone times. Its test set is never read."""
    loaded = load_corpus(**corpus)
    sounds = sounds_of(loaded.train, loaded.dev)
    held_out = [replace(u, id=f"{u.id} of {run.corpus.name}") for u in run.corpus.dev + run.corpus.test]
    leaked = leaks(loaded.train + loaded.dev, held_out, "held-out", sounds | sounds_of(held_out))
    if leaked:
        run.note(f"{len(leaked)} utterances of {loaded.name} have the same audio as held-out ones, and are left out")
    train, dev = (with_cuts(without(split, leaked), sounds) for split in (loaded.train, loaded.dev))
    if not dev:
        train, dev = by_utterance(train)
    loaded = replace(loaded, train=train, dev=dev, test=dev[:1], sample_rate=run.corpus.sample_rate)
    other = run.on(loaded)
    other.preset = choose_preset(run.config["preset"], train, sounds)
    run.note(f"networks learn from the {len(loaded.train):,} training utterances of {loaded.name}")

    def aligner() -> tuple[AcousticModel, Features]:
        features = other.features()
        return train_monophones(other, features.train, FIRST_GAUSSIANS), features

    return other, find_phone_times(other, aligner, "networks_phone_times")


class Traps:
    """Trains feature extractors on one set of band energies.

    Args:
        run: Gives the seed and the device, and takes the results.
        settings: If they name another `corpus`, the band networks learn from that, and only the merger from `bands`.
        bands: The log band energies of each split, [frames, bands].
        times: The phone times that label the training and dev frames.

    Attributes:
        phones: The labels of the training set and of the dev set.
        trajectories: The temporal patterns of the same two.
        networks: The sizes and accuracies of the networks that have been trained, by the estimator's name.
    """

    def __init__(self, run: Run, settings: TandemSettings, bands: Features, times: PhoneTimes) -> None:
        self.run, self.settings, self.bands = run, settings, bands
        self.phones = [times.labels(speech) for speech in (bands.train, bands.dev)]
        self.trajectories = [Trajectories(speech.frames, settings.context) for speech in (bands.train, bands.dev)]
        self.networks: dict[str, dict[str, float]] = {}

    @cached_property
    def source(self) -> "Traps":
        """The `Traps` whose data the band networks learn from: this one, or that of the other corpus."""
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
            estimator = self.source._train_trap() if name == "trap" else self.source._train_utrap(ORDERS[name])
            with run.results.timed("features"):
                posteriors = self.bands.through(estimator)
            train, dev = map(self._targets, self.phones)
            merger = train_tandem(
                (posteriors.train.frames, train),
                (posteriors.dev.frames, dev),
                settings.hidden,
                settings.descent,
                run.seed,
            )
        outputs = posteriors.through(merger)
        correct = outputs.dev.frames.values[dev.rows].argmax(1) == dev.classes
        self.networks[name] = {
            "band_parameters": estimator.network.parameter_count,
            "tandem_parameters": merger.network.parameter_count,
            "dev_frame_accuracy": 100 * float(correct.double().mean()),
            "dev_band_accuracy": self.source._band_accuracy(estimator, name),
        }
        return outputs

    def report(self) -> None:
        """Add the networks' table to the results, and for UTRAP the events and their figures."""
        results = self.run.results
        rows = [[name, *figures.values()] for name, figures in self.networks.items()]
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
        """The percentage of patterns that the band networks classify correctly, on an even sample of the dev frames."""
        dev = BandTargets(self.trajectories[1], self.phones[1], self._broad if name == "trap" else self.events.of)
        size, batch, *_ = dev.side_by_side(estimator.basis)
        patterns, classes = batch(torch.arange(0, size, 1 + size // SAMPLE, device=self.run.device))
        return 100 * float((estimator.network(patterns).argmax(-1) == classes).double().mean())

    @cached_property
    def _broad(self) -> Int[torch.Tensor, "bands phones"]:
        broad = broad_classes(self.phones[0].names, self.settings.classes)
        classes = torch.tensor([BROAD_CLASSES.index(name) for name in broad.values()], device=self.run.device)
        return classes.expand(self.settings.bands, -1)

    def _train_trap(self) -> Trap:
        trap, train, dev = self._untrained(self._broad, len(BROAD_CLASSES), universal=False)
        return train_trap(trap, train, dev, self.settings.band_descent, self.run.seed)

    def _train_utrap(self, order: Order) -> Trap:
        utrap, train, dev = self._untrained(self.events.of, self.settings.events, universal=True)
        return train_utrap(utrap, train, dev, self.settings.band_descent, order, self.run.seed)

    def _untrained(self, classes: torch.Tensor, count: int, universal: bool) -> tuple[Trap, BandTargets, BandTargets]:
        """A new estimator of `count` classes, with its training and dev data."""
        train, dev = (BandTargets(*pair, classes) for pair in zip(self.trajectories, self.phones, strict=True))
        terms, hidden = self.settings.terms, self.settings.band_hidden
        return untrained_trap(train, terms, hidden, count, universal, self.run.seed), train, dev

    def _targets(self, phones: Labels) -> Labels:
        if self.settings.targets == "broad":
            return phones.merged(broad_classes(phones.names, self.settings.classes), BROAD_CLASSES)
        return phones.merged(self.run.corpus.phone_map)
