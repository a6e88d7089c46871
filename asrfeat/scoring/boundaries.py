"""How far aligned boundaries are from labelled ones."""

from collections.abc import Sequence

from asrfeat.corpus.records import Interval
from asrfeat.scoring.errors import align


def boundary_errors(reference: Sequence[Interval], hypothesis: Sequence[Interval]) -> list[float]:
    """Seconds between the starts, and between the ends, of each pair of segments whose labels match in an alignment."""
    labelled, found, errors = iter(reference), iter(hypothesis), list[float]()
    for said, heard in align([span.label for span in reference], [span.label for span in hypothesis]):
        ours, theirs = None if heard is None else next(found), None if said is None else next(labelled)
        if ours and theirs and said == heard:
            errors += [abs(ours.start - theirs.start), abs(ours.end - theirs.end)]
    return errors


def merged(spans: Sequence[Interval], names: dict[str, str]) -> list[Interval]:
    """Renamed, with neighbours that the renaming made alike joined, as a stop's closure and its burst are."""
    joined: list[Interval] = []
    for before, span in zip([None, *spans], spans, strict=False):
        name = names.get(span.label, span.label)
        if before and joined[-1].label == name and before.label != span.label:
            joined[-1] = joined[-1]._replace(end=span.end)
        else:
            joined.append(span._replace(label=name))
    return joined
