"""Scoring the tiers, and the paper's tables."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from asrfeat.acoustic.batches import Rows, each_utterance
from asrfeat.frontend.speech import Speech, read_waveform
from asrfeat.hmm.backoff import BackOff, Variant
from asrfeat.hmm.examples import labelled_spans
from asrfeat.hmm.topology import SILENCE
from asrfeat.kernels.values import Scores
from asrfeat.recipes.articulatory.transcriptions import Transcriptions
from asrfeat.runs.run import Run
from asrfeat.runs.sheets import table
from asrfeat.runs.tier_figure import draw_tiers
from asrfeat.search.hypothesis import Clock, Hypothesis
from asrfeat.stages.testing import References, decode_and_score, score_words
from asrfeat.systems.tiers import Extractor, Tier, timed

TITLES = {
    "ci": "independent of context",
    "cd": "dependent on context (the paper's Table 1)",
    "cgd": "dependent on context and gender (the paper's Table 2)",
    "cd2": "dependent on context, with twice the Gaussians",
    "cdg": "dependent on context, and then doubled by gender",
    "told": "cgd, told each test speaker's gender",
}
BASELINES = {"cd": ["ci"], "cd2": ["cd"], "cgd": ["cd", "cd2", "cdg"], "cdg": ["cd"], "told": ["cd"]}
BY_GENDER = "cgd", "cdg"
ROWS = {
    "correct": "% correct",
    "accuracy": "% accuracy",
    "models": "models",
    "genderless": "% of models with no gender",
    "short_of_double": "% fewer models than 2 x cd",
    "gender_accuracy": "% of genders chosen right",
    "frame_accuracy": "% of frames right",
    "strictness": "strictness",
}


class Scoreboard:
    """Scores the tiers. It is the only part of the recipe that reads the test set's phones and genders.

    Args:
        run: Receives the results.
        test: The test speech.
        transcriptions: Gives each utterance's reference on each tier.
    """

    def __init__(self, run: Run, test: Speech, transcriptions: Transcriptions) -> None:
        self.run = run
        self.test = test
        self.transcriptions = transcriptions
        self.truth = {u.id: u for u in run.corpus.test}
        self.recognised: dict[str, dict[str, list[Hypothesis]]] = defaultdict(dict)  # by system and tier
        self.contradictions: dict[str, float] = {}

    def evaluate(self, system: str, tier: Tier, dev_error_rate: float) -> None:
        """Decode, score and save one tier."""
        name = f"{tier.name}-{system}"
        references = self._references(tier)
        found = decode_and_score(self.run, name, tier, self.test, references, dev_error_rate=dev_error_rate)
        self._measure(system, tier, found)

    def evaluate_told(self, tier: Tier) -> None:
        """The ceiling of a tier that depends on gender. It is no recogniser, and so is not saved."""
        genders = [self.truth[u.id].gender for u in self.test.utterances]

        def decode(rows: Rows, scores: Scores) -> list[Hypothesis]:
            paths = tier.decoder.state_paths(scores, tier.search, [genders[row] for row in rows])
            return [path.hypothesis(set(), Clock.of(scores)) for path in paths]

        with self.run.results.timed("decode"):
            found = each_utterance(tier.model, self.test.frames, decode)
        self.score("told", tier, found)

    def score(self, system: str, tier: Tier, found: list[Hypothesis], **details: Any) -> None:
        """Score a tier that is already decoded."""
        said = {u.id: hypothesis.words for u, hypothesis in zip(self.test.utterances, found, strict=True)}
        details |= {"parameters": tier.parameter_count, **tier.search.details()}
        score_words(self.run, f"{tier.name}-{system}", said, self._references(tier), **details)
        self._measure(system, tier, found)

    def keep(self, system: str, extractor: Extractor) -> None:
        """Save a system's tiers together, and draw what they found in a test utterance."""
        folder = self.run.folder / f"tiers-{system}"
        recognised = self.recognised[system]
        frames = self.test.frames
        self.run.save(folder.name, extractor)
        self.contradictions[system] = 100 * float(extractor.contradictions(recognised, frames).mean())
        for row, utterance in enumerate(self.test.utterances):
            if all(found[row].found for found in recognised.values()):
                waveform = read_waveform(utterance, rate := extractor.sample_rate)
                tiers = {name: timed(found[row], len(waveform) / rate, True) for name, found in recognised.items()}
                draw_tiers(folder / "tiers.png", waveform, rate, tiers)
                break

    def summarise(self) -> None:
        results = self.run.results
        for system, tiers in self.recognised.items():
            kind, _, constrained = system.partition("-")
            baselines = [kind] if constrained else BASELINES.get(kind, [])
            entries = [results.systems[f"{tier}-{system}"] for tier in tiers]
            for tier, entry in zip(tiers, entries, strict=True):
                for baseline in filter(self.recognised.__contains__, baselines):
                    results.compare(f"{tier}-{system}", f"{tier}-{baseline}")
                if system == "cgd" and "cd" in self.recognised:  # how the paper counts the models that backed off
                    entry["short_of_double"] = 100 - 50 * entry["models"] / results.systems[f"{tier}-cd"]["models"]
            rows = [[title, *(entry.get(key) for entry in entries)] for key, title in ROWS.items()]
            rows = [[row[0], *map(_cell, row[1:])] for row in rows if any(cell is not None for cell in row[1:])]
            title = f"{system}: {'the tiers constrain each other' if constrained else TITLES[kind]}"
            results.tables.append(table("", *tiers, rows=rows, title=title))
        results.extra["contradictions"] = self.contradictions
        rows = [[system, share] for system, share in self.contradictions.items()]
        results.tables.append(table("system", "% of frames at which two tiers contradict each other", rows=rows))

    def _references(self, tier: Tier) -> References:
        return {name: self.transcriptions.of(u, tier.name).words for name, u in self.truth.items()}

    def _measure(self, system: str, tier: Tier, found: list[Hypothesis]) -> None:
        self.recognised[system][tier.name] = found
        context = tier.model.context
        variants = context.reachable(tier.lexicon) if isinstance(context, BackOff) else list(map(Variant, tier.lexicon))
        entry = self.run.results.systems[f"{tier.name}-{system}"]
        entry |= {"models": len(variants), "frame_accuracy": self._frame_accuracy(tier, found)}
        if system.startswith(BY_GENDER):
            genders = zip((self.truth[u.id].gender for u in self.test.utterances), found, strict=True)
            entry["genderless"] = _percent([variant.gender is None for variant in variants if variant.unit != SILENCE])
            entry["gender_accuracy"] = _percent([true == h.gender for true, h in genders if true and h.gender])

    def _frame_accuracy(self, tier: Tier, found: Sequence[Hypothesis]) -> float | None:
        """Over the frames that the references label."""
        frames = self.test.frames
        right = list[bool]()
        for utterance, length, hypothesis in zip(self.test.utterances, frames.lengths, found, strict=True):
            recognised = np.full(length, None)
            for start, end, feature in hypothesis.units:
                recognised[start:end] = feature
            for start, end, feature in labelled_spans(self.transcriptions.of(utterance, tier.name), frames, length, {}):
                right += (recognised[start:end] == feature).tolist()
        return _percent(right)


def _percent(facts: Sequence[bool]) -> float | None:
    return 100 * sum(facts) / len(facts) if facts else None


def _cell(value: object) -> object:
    """Two decimals, as in the paper."""
    return f"{value:.2f}" if isinstance(value, float) else value
