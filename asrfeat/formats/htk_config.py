"""HTK's configuration files: lines of `[MODULE:] NAME = VALUE` (Young et al., The HTK Book)."""

import re
from pathlib import Path
from typing import NamedTuple

from asrfeat.errors import InputError
from asrfeat.formats._files import AnyPath
from asrfeat.formats.text import read_lines

_SETTING = re.compile(r"""(?:(\w+)\s*:\s*)?(\w+)\s*=\s*("[^"]*"|'[^']*'|[^\s#]+)\s*(?:#.*)?""")
_INCLUDE = re.compile(r'#\s*include\s+"([^"]+)"')
_MOST_FILES = 40


class Setting(NamedTuple):
    """One line of a configuration file.

    Attributes:
        module: in capitals. It is empty where the setting applies to every module.
        name: in capitals.
        value: as written, without its quotes.
        place: "file:line", for messages.
    """

    module: str
    name: str
    value: str
    place: str


def read_config(path: AnyPath) -> list[Setting]:
    """Every setting in order, those of included files too, with its module and name in capitals."""
    return _read(Path(path), [])


def _read(path: Path, opened: list[Path]) -> list[Setting]:
    opened.append(path)
    settings = []
    for number, line in read_lines(path):
        if included := _INCLUDE.match(line):
            if (other := path.parent / included[1]) in opened or len(opened) > _MOST_FILES:
                raise InputError(f"{path}:{number}: {other} is included again")
            settings += _read(other, opened)
        elif found := _SETTING.fullmatch(line):
            module, name, value = found.groups(default="")
            settings.append(Setting(module.upper(), name.upper(), value.strip("\"'"), f"{path}:{number}"))
        elif not line.startswith("#"):
            raise InputError(f"{path}:{number}: expected NAME = VALUE, not {line[:40]!r}")
    return settings
