"""Tiers of intervals as an annotation file of ELAN."""

import mimetypes
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from asrfeat.formats._files import AnyPath
from asrfeat.formats.atomic import atomic_file

NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write_eaf(path: AnyPath, tiers: Mapping[str, Iterable[tuple[float, float, str]]], audio: Path) -> None:
    """Each tier's (start, end, label), in seconds. The file links to the recording `audio`."""
    from pympi.Elan import Eaf, to_string

    document = Eaf(author="asrfeat")
    document.remove_tier("default")
    document.add_linked_file(audio.resolve().as_uri(), mimetype=mimetypes.guess_type(audio.name)[0] or "audio/*")
    for name, intervals in tiers.items():
        tier = NOT_IN_XML.sub("\ufffd", name)
        document.add_tier(tier)
        for start, end, label in intervals:
            first = round(1000 * start)
            document.add_annotation(tier, first, max(round(1000 * end), first + 1), NOT_IN_XML.sub("\ufffd", label))
    with atomic_file(path) as file:
        file.write(f'<?xml version="1.0" encoding="UTF-8"?>\n{to_string(document)}')
