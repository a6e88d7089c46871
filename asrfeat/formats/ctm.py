"""NIST's time-marked conversation format: recording, channel, start, duration, label."""

import math
from collections.abc import Iterable, Mapping

from asrfeat.errors import InputError
from asrfeat.formats._fields import escape
from asrfeat.formats._files import AnyPath
from asrfeat.formats.atomic import atomic_file

CtmEntry = tuple[float, float, str] | tuple[float, float, str, int | None]


def write_ctm(path: AnyPath, segments: Mapping[str, Iterable[CtmEntry]]) -> None:
    """Each recording's (start, end, label), in seconds, sorted by id, channel and time as sclite needs them.

    A fourth value is the segment's channel, counted from 0 as `read_audio` does. The file counts from 1. White space in
    ids and labels is percent-encoded, and segments with no label are left out.
    """
    with atomic_file(path) as file:
        for name in sorted(segments, key=escape):
            if not name:
                raise InputError(f"{path}: a recording has an empty id")
            for segment in sorted(segments[name], key=lambda segment: (_channel(segment), *segment[:2])):
                start, end, label = segment[:3]
                if not 0 <= start <= end < math.inf:
                    raise InputError(f"{path}: '{label}' in '{name}' has the impossible times {start} to {end}")
                if label.strip():
                    duration = round(end, 3) - round(start, 3)  # each is rounded first, so that neighbours still meet
                    fields = escape(name), _channel(segment), f"{start:.3f}", f"{duration:.3f}", escape(label.strip())
                    print(*fields, file=file)


def _channel(segment: CtmEntry) -> int:
    return 1 + (segment[3] or 0) if len(segment) == 4 else 1
