"""A controlled test: speech with a known change of one phone, and how often dynamic sharing finds it."""

from collections import Counter
from collections.abc import Sequence

import torch
from torch import Tensor

from asrfeat.corpus.change import PhoneChange, changed_corpus, moved, spliced
from asrfeat.corpus.records import Interval, Utterance
from asrfeat.frontend.speech import Speech, read_waveform
from asrfeat.runs.run import Run
from asrfeat.runs.sheets import table
from asrfeat.systems.dynamic import TwoPasses


class KnownChange:
    """A corpus in which one phoneme is sometimes replaced by another phone. Its features must be made through `read`.

    Attributes:
        run: A view of the given run, on the changed corpus.
        change: The phoneme, and the phone that replaces it.
        splices: The replacements in each utterance, by its id.
    """

    def __init__(self, run: Run, change: PhoneChange) -> None:
        corpus, self.splices = changed_corpus(run.corpus, change, run.seed)
        self.run = run.on(corpus)
        self.change = change
        count = sum(map(len, self.splices.values()))
        run.note(f"controlled test: {count} occurrences of {change.phoneme} were replaced by {change.phone}")

    def read(self, utterance: Utterance, rate: int) -> Tensor:
        splices = self.splices[utterance.id]
        samples, *donors = (read_waveform(u, rate).numpy() for u in (utterance, *(s.donor for s in splices)))
        return torch.from_numpy(spliced(samples, splices, donors, rate))

    def score(self, test: Speech, passes: Sequence[TwoPasses], name: str = "dynamic") -> None:
        """An occurrence is flagged if, in the middle of it, the phoneme of the word that was said borrows the phone."""
        corpus = self.run.corpus
        counts = Counter[tuple[str, str]]()
        phoneme, phone = (corpus.phone_map.get(label, label) for label in (self.change.phoneme, self.change.phone))
        decoded = dict(zip((u.id for u in test.utterances), passes, strict=True))
        for utterance in (u for u in corpus.test if u.id in decoded):
            splices = self.splices[utterance.id]
            borrowings = decoded[utterance.id].borrowings
            lent = [b for b in borrowings if b.phoneme.label == phoneme and phone in b.weights]
            flags = [b.phoneme.seconds(test.frames) for b in lent if b.word in utterance.words]
            places: dict[str, list[Interval]] = {
                "changed": [moved(splice.replaced, splices) for splice in splices],
                "unchanged": [p for p in utterance.phone_times or () if p.label == self.change.phoneme],
            }
            for kind, intervals in places.items():
                for start, end, _ in intervals:
                    counts[kind, "occurrences"] += 1
                    counts[kind, "flagged"] += any(flag.start <= (start + end) / 2 < flag.end for flag in flags)
        columns = ("occurrences", "flagged")
        found = {kind: {column: counts[kind, column] for column in columns} for kind in ("changed", "unchanged")}
        self.run.results.extra["controlled" if name == "dynamic" else f"controlled_{name}"] = found
        rows = [(kind, *row.values()) for kind, row in found.items()]
        self.run.results.tables.append(
            table(f"{phoneme} to {phone}", *columns, rows=rows, title=f"The known change, for {name}")
        )
