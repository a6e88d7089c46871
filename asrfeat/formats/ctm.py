"""NIST's time-marked conversation format: recording, channel, start, duration, label."""

import math
from collections.abc import Iterable, Mapping

from asrfeat.errors import InputError
from asrfeat.formats._fields import escape
from asrfeat.formats._files import AnyPath
from asrfeat.formats.atomic import atomic_file


def write_ctm(path: AnyPath, segments: Mapping[str, Iterable[tuple[float, float, str]]]) -> None:
    """Each recording's (start, end, label), in seconds, sorted by id and time as sclite needs them.

    White space in ids and labels is percent-encoded, and segments with no label are left out.
    """
    with atomic_file(path) as file:
        for name in sorted(segments, key=escape):
            if not name:
                raise InputError(f"{path}: a recording has an empty id")
            for start, end, label in sorted(segments[name], key=lambda segment: segment[:2]):
                if not 0 <= start <= end < math.inf:
                    raise InputError(f"{path}: '{label}' in '{name}' has the impossible times {start} to {end}")
                if label.strip():
                    duration = round(end, 3) - round(start, 3)  # rounded apart, so that neighbours still meet
                    file.write(f"{escape(name)} 1 {start:.3f} {duration:.3f} {escape(label.strip())}\n")
