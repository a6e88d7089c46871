"""One system's errors in each utterance of a test set, in a form that can be compared with another system's."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

import xxhash

from asrfeat.scoring.errors import Counts, count_character_errors, count_errors, total

Transcripts = Mapping[str, Sequence[str]]  # utterance id: tokens
ENOUGH_SPEAKERS = 20  # for an interval that resamples speakers
COUNTED = "tokens", "substitutions", "deletions", "insertions"


class Scored(NamedTuple):
    """The errors in one utterance.

    Attributes:
        speaker: who said it.
        reference: a hash of its reference in lower case, which tells two test sets with the same ids apart.
        words: the errors in its words, or in whatever tokens are scored.
        characters: in the reference, with one space between words.
        character_errors: the fewest characters to insert, delete or replace.
    """

    speaker: str
    reference: str
    words: Counts
    characters: int
    character_errors: int

    def as_json(self) -> dict[str, Any]:
        return {name: value for name, value in self._asdict().items() if name != "words"} | asdict(self.words)

    @staticmethod
    def from_json(stored: Mapping[str, Any]) -> "Scored":
        words = Counts(*(int(stored[name]) for name in COUNTED))
        characters = int(stored["characters"]), int(stored["character_errors"])
        return Scored(str(stored["speaker"]), str(stored["reference"]), words, *characters)


Utterances = dict[str, Scored]  # by id


def score(references: Transcripts, hypotheses: Transcripts, speakers: Mapping[str, str]) -> Utterances:
    """An utterance with no hypothesis has its words deleted. One with no speaker is a speaker of its own."""
    said = list(references.values())
    heard = [hypotheses.get(name, ()) for name in references]
    rows = zip(references, said, count_errors(said, heard), count_character_errors(said, heard), strict=True)
    return {
        name: Scored(speakers.get(name, name), _digest(reference), words, *characters)
        for name, reference, words, characters in rows
    }


def totals(counts: Sequence[Counts]) -> dict[str, Any]:
    summed = total(counts)
    return {name: getattr(summed, name) for name in ("error_rate", *COUNTED, "correct", "accuracy")}


def details(utterances: Utterances) -> dict[str, Any]:
    """What results.json has for a system, beyond its totals."""
    by_speaker = defaultdict[str, Counts](Counts)
    for utterance in utterances.values():
        by_speaker[utterance.speaker] += utterance.words
    characters = sum(utterance.characters for utterance in utterances.values())
    character_errors = sum(utterance.character_errors for utterance in utterances.values())
    return {
        "character_error_rate": 100 * character_errors / max(characters, 1),
        "speakers": {
            name: {"error_rate": counts.error_rate, **asdict(counts)} for name, counts in sorted(by_speaker.items())
        },
        "utterances": {name: utterance.as_json() for name, utterance in utterances.items()},
    }


def _digest(reference: Sequence[str]) -> str:
    return xxhash.xxh32_hexdigest(" ".join(reference).lower().encode("utf-8", "replace"))
