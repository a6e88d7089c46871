"""Training in many noises, and tests in three degrees of mismatch, after the Aurora tasks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from statistics import fmean
from typing import Annotated, Any

from annotated_types import Interval, MinLen

from asrfeat.corpus.noise import Condition, load_noises, seeded
from asrfeat.corpus.records import Utterance
from asrfeat.frontend.base import FrontEnd
from asrfeat.frontend.noisy import noisy_reader
from asrfeat.frontend.speech import Speech, extract
from asrfeat.runs.features import Features
from asrfeat.runs.run import Run
from asrfeat.runs.sheets import table
from asrfeat.scoring.errors import count_word_errors, total
from asrfeat.stages.testing import decode_and_score
from asrfeat.systems.system import System

Snr = Annotated[float, Interval(ge=-100, le=100)]
CONDITIONS = {"wm": "well matched", "mm": "medium mismatch", "hm": "high mismatch"}


@dataclass(frozen=True)
class NoiseSettings:
    """The noises and their levels.

    Attributes:
        noise: The source of the noises, for `load_noises`. It may be an int, as Hydra reads a folder named 2024 as one.
        train_snrs: The signal-to-noise ratios of training, in dB. None is clean speech.
        test_snrs: Those of dev and test.
    """

    noise: str | int | None
    train_snrs: Annotated[list[Snr | None], MinLen(1)]
    test_snrs: Annotated[list[Snr], MinLen(1)]


class NoisyCorpus:
    """Train and dev have their own stretches of the seen noises. Only tests hear the unseen ones, or the channel.

    Args:
        run: Gives the clean corpus, and receives the results.
        settings: The noises and their levels.
    """

    def __init__(self, run: Run, settings: NoiseSettings) -> None:
        self.run = run
        self.train_snrs = settings.train_snrs
        self.snrs = {f"{snr:g}dB": snr for snr in settings.test_snrs}
        self.noises = load_noises(None if settings.noise is None else str(settings.noise), run.corpus)
        self.errors: dict[str, dict[str, dict[str, float]]] = {condition: {} for condition in CONDITIONS}

    def features(self, frontend: FrontEnd) -> Features:
        """Each training utterance at one of the training ratios, and each dev utterance at every test ratio."""
        features = self.run.features(frontend, noisy_reader(self._training("train")))
        return features._replace(dev=self.dev(frontend))

    def dev(self, frontend: FrontEnd) -> Speech:
        sounds = self.noises.seen_in("dev")
        conditions = [Condition(sounds, [snr], self._seed(f"dev {name}")) for name, snr in self.snrs.items()]
        return self._hear(frontend, self.run.corpus.dev, conditions)

    def remixed(self, frontend: FrontEnd, copies: int) -> Speech:
        """The training utterances again, each time with newly drawn noises and ratios."""
        return self._hear(frontend, self.run.corpus.train, [self._training(f"copy {n}") for n in range(copies)])

    def evaluate(self, name: str, system: System, **details: Any) -> None:
        """Score `name`-wm, -mm and -hm, each over all the test ratios. Clean speech is scored apart."""
        corpus = self.run.corpus
        results = self.run.results
        blind = [
            Utterance(u.id, u.audio, (), u.voice, span=u.span, channel=u.channel, cuts=u.cuts) for u in corpus.test
        ]
        references = {f"{u.id}-{ratio}": u.words for ratio in self.snrs for u in corpus.test}
        results.copies |= {f"{u.id}-{ratio}": u.id for ratio in self.snrs for u in corpus.test}
        for condition, errors in self.errors.items():
            sounds = self.noises.seen_in("test") if condition == "wm" else self.noises.unseen
            speech_by_ratio = {}
            for ratio, snr in {"clean": None, **self.snrs}.items():
                mixing = Condition(sounds, [snr], self._seed(f"test {ratio}"), channel=condition == "hm")
                speech_by_ratio[ratio] = self._hear(system.frontend, blind, [mixing])
            test = reduce(add, (_tagged(speech_by_ratio[ratio], ratio) for ratio in self.snrs))
            decode_and_score(self.run, f"{name}-{condition}", system, test, references, **details)
            counts = results.counts[f"{name}-{condition}"]
            size = len(blind)
            errors[name] = {"clean": self._error_rate(system, speech_by_ratio["clean"])}
            errors[name] |= {r: total(counts[n * size : (n + 1) * size]).error_rate for n, r in enumerate(self.snrs)}

    def report(self, pairs: Sequence[tuple[str, str]]) -> None:
        """Tables, a plot, and a comparison of each (system, baseline) of which both were run."""
        from asrfeat.stages.trap_figures import draw_errors  # matplotlib is slow to import

        results = self.run.results
        names = list(self.errors["wm"])
        pairs = [(system, baseline) for system, baseline in pairs if system in names and baseline in names]
        baselines = dict(reversed(pairs))  # each system's first
        for system, baseline in pairs:
            for condition in CONDITIONS:
                results.compare(f"{system}-{condition}", f"{baseline}-{condition}")
        rates = {name: [results.systems[f"{name}-{c}"]["error_rate"] for c in CONDITIONS] for name in names}
        mean = {name: fmean(rates[name]) for name in names}
        fewer = {name: 100 * (1 - mean[name] / mean[other]) for name, other in baselines.items() if mean[other]}
        by_snr = {f"{name}-{c}": self.errors[c][name] for name in names for c in CONDITIONS}
        results.extra |= {"by_snr": by_snr, "mean_error_rate": mean, "fewer_errors": fewer}
        rows = [[name, *errors.values()] for name, errors in by_snr.items()]
        results.tables.append(table("error %", "clean", *self.snrs, rows=rows))
        rows = [[name, *rates[name], mean[name], fewer.get(name), baselines.get(name)] for name in names]
        results.tables.append(table("error %", *CONDITIONS, "mean", "% fewer errors", "than", rows=rows))
        title = self.run.corpus.name + " (synthetic speech)" * self.run.corpus.synthetic
        draw_errors({CONDITIONS[c]: errors for c, errors in self.errors.items()}, title, self.run.folder / "snr.png")

    def _seed(self, purpose: str) -> int:
        return int(seeded(self.run.seed, purpose).integers(2**32))

    def _training(self, purpose: str) -> Condition:
        return Condition(self.noises.seen_in("train"), self.train_snrs, self._seed(purpose))

    def _hear(self, frontend: FrontEnd, utterances: Sequence[Utterance], conditions: Sequence[Condition]) -> Speech:
        rate = self.run.corpus.sample_rate
        device = self.run.device
        with self.run.results.timed("features"):
            return reduce(add, (extract(frontend, utterances, rate, device, noisy_reader(c)) for c in conditions))

    def _error_rate(self, system: System, test: Speech) -> float:
        with self.run.results.timed("decode"):
            said = {u.id: found.words for u, found in zip(test.utterances, system.recognise(test.frames), strict=True)}
        scored = [utterance for utterance in self.run.corpus.test if utterance.words]
        return total(count_word_errors([u.words for u in scored], [said.get(u.id, ()) for u in scored])).error_rate


def _tagged(speech: Speech, tag: str) -> Speech:
    return replace(speech, utterances=tuple(replace(u, id=f"{u.id}-{tag}") for u in speech.utterances))
