"""Released names that now live elsewhere. Nothing in the package uses them, and they keep working for good.

An old module is the very same object as the new one, so its classes, kinds and settings are shared.
"""

import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

# Under `asrfeat.`: a module's new path, or a name's new `module:name`.
MOVED = {
    "cache": "runtime.cache",
    "cli._files.FILES_AT_ONCE": "api.recordings:FILES_AT_ONCE",
    "cli._hydra.PATH_KEYS": "runs.composing:PATH_KEYS",
    "cli._process.is_first_rank": "runtime.launch:is_first_rank",
    "corpus.folder.TIMED_LINE": "corpus.label_lines:TIMED_LINE",
    "corpus.folder.UNREAD_AUDIO": "corpus.paths:UNREAD_AUDIO",
    "curves": "runtime.curves",
    "fingerprint": "parts.fingerprint",
    "folders": "runtime.folders",
    "language.matching.PLAIN": "language.spelling:PLAIN",
    "language.matching.SPOKEN_SIGNS": "language.cutting:SPOKEN_SIGNS",
    "packing": "parts.packing",
    "part": "parts.part",
    "plugins": "parts.plugins",
    "progress": "runtime.progress",
    "ranks": "runtime.ranks",
    "saved": "parts.saved",
    "recipes.baseline.Bigram": "language.bigram:Bigram",
    "recipes.baseline.Examples": "hmm.examples:Examples",
    "recipes.baseline.PAUSES": "stages.monophones:PAUSES",
    "recipes.baseline.Search": "search.decoder:Search",
    "recipes.baseline.Speech": "frontend.speech:Speech",
    "recipes.baseline.System": "search.system:System",
    "recipes.baseline.estimate_bigram": "language.bigram:estimate_bigram",
    "recipes.baseline.refit": "stages.monophones:refit",
    "recipes.custom.Tested": "stages.evaluation:Tested",
    "recipes.custom.build_context": "stages.contexts:build_context",
    "recipes.custom.contexts": "stages.contexts",
    "recipes.custom.emissions": "stages.emissions",
    "recipes.custom.evaluate": "stages.emissions:evaluate_emission",
    "recipes.custom.frontends": "stages.frontends",
    "recipes.custom.teacher": "stages.teacher",
    "recipes.monophones": "stages.monophones",
    "recipes.noisy_tests": "stages.noisy_tests",
    "recipes.phone_times": "stages.phone_times",
    "recipes.sharing.controlled.Controlled": "api._released:Controlled",
    "recipes.sharing.surface": "stages.surface",
    "recipes.trap_figures": "stages.trap_figures",
    "recipes.traps": "stages.traps",
    "recipes.whole_words": "stages.whole_words",
    "search.decoder.kept": "api._released:kept",
    "stages.surface.repair_labels": "api._released:repair_labels",
}
_HOSTS = {old.rpartition(".")[0] for old in MOVED} - {""}  # modules that have lost a name


def install() -> None:
    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Finder())


def forwarded(module: str, name: str) -> Any:
    """A module's `__getattr__`."""
    if (new := MOVED.get(f"{module}.{name}".removeprefix("asrfeat."))) is None:
        raise AttributeError(f"module '{module}' has no attribute '{name}'")
    path, _, attribute = new.partition(":")
    found = import_module(f"asrfeat.{path}")
    return getattr(found, attribute) if attribute else found


class _Finder:
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        package, _, short = name.partition(".")
        if package != "asrfeat":
            return None
        if ":" not in MOVED.get(short, ":"):
            return ModuleSpec(name, _Alias(name, ""))
        if short in _HOSTS and (spec := PathFinder.find_spec(name, path)) and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _Host(name, spec.loader.path)
            return spec
        return None


class _Alias(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        sys.modules[self.name] = forwarded(*self.name.rsplit(".", 1))


class _Host(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(forwarded, self.name)
        vars(module).setdefault("__path__", [])  # so that what was a package still has its modules
        super().exec_module(module)
