"""The phone of each training and dev frame: from the corpus where it has times, else from forced alignment."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from asrfeat.corpus.records import Interval
from asrfeat.frontend.labels import Labels
from asrfeat.frontend.speech import Speech
from asrfeat.hmm.examples import labelled_spans
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.topology import SHORT_PAUSE, SILENCE
from asrfeat.kernels.ragged import offsets, ranges
from asrfeat.language.lexicon import Lexicon
from asrfeat.runs.features import Features
from asrfeat.runs.run import Run
from asrfeat.stages.monophones import PAUSES
from asrfeat.systems.aligning import align_words


@dataclass(frozen=True)
class PhoneTimes:
    """Phone labels in seconds, so that they fit any front end's frames and any noisy copy of an utterance.

    Attributes:
        times: The phones of each utterance, by its id.
    """

    times: Mapping[str, Sequence[Interval]]

    @property
    def phones(self) -> list[str]:
        return sorted({interval.label for intervals in self.times.values() for interval in intervals})

    def labels(self, speech: Speech) -> Labels:
        frames, names, spans = speech.frames, self.phones, []
        for utterance, first, length in zip(speech.utterances, offsets(frames.lengths), frames.lengths, strict=False):
            timed = replace(utterance, phone_times=tuple(self.times.get(utterance.id, ())))
            found = labelled_spans(timed, frames, length, {})
            spans += [(first + start, end - start, names.index(phone)) for start, end, phone in found]
        starts, lengths, phones = np.array(spans, dtype=np.int64).reshape(-1, 3).T
        return Labels(names, frames.index(ranges(starts, lengths)), frames.index(phones.repeat(lengths)))


def find_phone_times(
    run: Run, aligner: Callable[[], tuple[AcousticModel, Features]], key: str = "phone_times"
) -> PhoneTimes:
    """`aligner` gives monophones and their features. It is called only if some times are missing."""
    utterances = run.corpus.train + run.corpus.dev
    times: dict[str, Sequence[Interval]] = {u.id: u.phone_times for u in utterances if u.phone_times}
    given = len(times)
    if given < len(utterances):
        model, features = aligner()
        speech = features.train + features.dev
        speech = speech.select([row for row, u in enumerate(speech.utterances) if u.id not in times])
        with run.results.timed("train"):
            times |= aligned_phones(model, speech, run.corpus.lexicon)
        # Beside aligned phones, the corpus's own labels must be spelt as in the lexicon too.
        rename = {**run.corpus.phone_map, SHORT_PAUSE: SILENCE}
        times = {
            name: [phone._replace(label=rename.get(phone.label, phone.label)) for phone in phones]
            for name, phones in times.items()
        }
    run.results.extra[key] = {"from_corpus": given, "aligned": len(times) - given}
    return PhoneTimes(times)


def aligned_phones(model: AcousticModel, speech: Speech, lexicon: Lexicon) -> dict[str, list[Interval]]:
    """Of the utterances that have a path."""
    paths = zip(speech.utterances, align_words(model, speech, lexicon, PAUSES), strict=True)
    return {u.id: [unit.seconds(speech.frames) for unit in path.units] for u, path in paths if path}
