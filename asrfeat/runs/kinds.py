"""Finding a registered class by its kind."""

import re
from functools import cache
from importlib import import_module
from pathlib import Path

from asrfeat.errors import unknown
from asrfeat.parts.plugins import import_plugins
from asrfeat.parts.saved import KINDS, Saved

PACKAGE = Path(__file__).parents[1]
CLASS_LINE = re.compile(r'\nclass \w+\(.*kind="(\w+)"\):')


def find_kind(kind: str) -> type[Saved]:
    """Only the user's plug-ins and one of this package's own modules are imported, whatever the name."""
    import_plugins()
    if kind not in KINDS and kind in modules_of_kinds():
        import_module(modules_of_kinds()[kind])
    if kind not in KINDS:
        raise unknown("kind", kind, {*KINDS, *modules_of_kinds()})
    return KINDS[kind]


@cache
def modules_of_kinds() -> dict[str, str]:
    """Read from the class lines of the source, which takes a small part of the time that importing it all does."""
    return {
        kind: ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts)
        for file in PACKAGE.rglob("*.py")
        for kind in CLASS_LINE.findall(file.read_text(encoding="utf-8"))
    }
