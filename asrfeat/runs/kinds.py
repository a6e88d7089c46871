"""Finding a registered class by its kind."""

import pkgutil
from importlib import import_module

from asrfeat.errors import unknown
from asrfeat.parts.plugins import import_plugins
from asrfeat.parts.saved import KINDS, Saved

PACKAGES = ("frontend", "emissions", "hmm", "search", "systems", "alignment", "language", "nets", "runs")


def find_kind(kind: str) -> type[Saved]:
    """Only this package's own modules and the user's plug-ins are imported in the search, whatever the name."""
    import_plugins()
    for package in PACKAGES:
        for module in pkgutil.walk_packages(import_module(f"asrfeat.{package}").__path__, f"asrfeat.{package}."):
            if kind in KINDS:
                return KINDS[kind]
            import_module(module.name)
    if kind not in KINDS:
        raise unknown("kind", kind, KINDS)
    return KINDS[kind]
