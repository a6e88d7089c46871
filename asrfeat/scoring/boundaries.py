"""How far aligned boundaries are from labelled ones."""

from collections.abc import Iterator, Sequence

from asrfeat.corpus.records import Interval
from asrfeat.language.arpabet import without_stress
from asrfeat.scoring.errors import align


def boundary_errors(reference: Sequence[Interval], hypothesis: Sequence[Interval]) -> list[float]:
    """Seconds between the starts, and between the ends, of each pair of segments whose labels match in an alignment."""
    return [
        abs(error)
        for expected, found in matching_pairs(reference, hypothesis)
        for error in (found.start - expected.start, found.end - expected.end)
    ]


def comparable(intervals: Sequence[Interval]) -> list[Interval]:
    """With no stress and no capitals, in which a labeller and an aligner may differ."""
    return [interval._replace(label=without_stress(interval.label).casefold()) for interval in intervals]


def matching_pairs(
    reference: Sequence[Interval], hypothesis: Sequence[Interval]
) -> Iterator[tuple[Interval, Interval]]:
    """The segments that have equal labels in the cheapest alignment of the two."""
    references = iter(reference)
    hypotheses = iter(hypothesis)
    for reference_label, hypothesis_label in align(_labels(reference), _labels(hypothesis)):
        expected = None if reference_label is None else next(references)
        found = None if hypothesis_label is None else next(hypotheses)
        if found and expected and reference_label == hypothesis_label:
            yield expected, found


def merged(spans: Sequence[Interval], names: dict[str, str]) -> list[Interval]:
    """Rename the labels, and join neighbours that become the same, as a stop's closure and its burst do."""
    joined: list[Interval] = []
    for before, span in zip([None, *spans], spans, strict=False):
        name = names.get(span.label, span.label)
        if before and joined[-1].label == name and before.label != span.label:
            joined[-1] = joined[-1]._replace(end=span.end)
        else:
            joined.append(span._replace(label=name))
    return joined


def _labels(spans: Sequence[Interval]) -> list[str]:
    return [span.label for span in spans]
