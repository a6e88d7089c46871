"""The files of code that a class from outside the package depends on."""

import ast
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.machinery import ModuleSpec
from importlib.util import resolve_name
from pathlib import Path
from types import ModuleType

_STANDARD = tuple({Path(sysconfig.get_path(name)) for name in ("stdlib", "platstdlib")})


def sources(kind: type) -> dict[str, Path]:
    """The file of each module that defines the class or a base, and of all that those import, even inside functions.

    An installed library is represented by its top module's file, unless the class comes from it. The standard library
    and asrfeat are left out. The result is empty if the class has no file.
    """
    bases = [base.__module__ for base in kind.__mro__]
    defining_packages = {name.partition(".")[0] for name in bases} - {"torch"}
    found: dict[str, Path] = {}
    waiting = list(bases)
    seen = set(bases)
    while waiting:
        name = waiting.pop()
        top = name.partition(".")[0]
        if top == "asrfeat" or (file := _file(name)) is None:
            continue
        installed = bool({"site-packages", "dist-packages"} & set(file.parts))
        if not installed and any(map(file.is_relative_to, _STANDARD)):
            continue
        if installed and top not in defining_packages:
            found[top] = _file(top) or file
        else:
            found[name] = file
            new = {*_imported(name, file), *_modules_of_globals(sys.modules.get(name))} - seen
            waiting += new
            seen |= new
    return dict(sorted(found.items())) if _file(kind.__module__) else {}


def _file(name: str) -> Path | None:
    if name in sys.modules:
        origin = getattr(sys.modules[name], "__dict__", {}).get("__file__")
    else:
        origin = spec.origin if (spec := _spec(name)) and spec.has_location else None
    return Path(origin) if isinstance(origin, str) and Path(origin).is_file() else None


def _spec(name: str) -> ModuleSpec | None:
    """Where a module would come from. Unlike importlib's own search, this runs none of its parents."""
    parent = name.rpartition(".")[0]
    path = None
    if parent:
        outer = getattr(sys.modules.get(parent), "__spec__", None) or _spec(parent)
        if outer is None or (path := outer.submodule_search_locations) is None:
            return None
    with suppress(ImportError, KeyError, ValueError):
        return next(filter(None, (finder.find_spec(name, path) for finder in sys.meta_path)), None)
    return None


def _imported(module: str, file: Path) -> Iterator[str]:
    """The modules that a file imports, with the packages above them."""
    if file.suffix != ".py":
        return
    package = module if file.stem == "__init__" else module.rpartition(".")[0]
    status = file.stat()
    for name in _import_statements(file, status.st_mtime_ns, status.st_size):
        with suppress(ImportError, ValueError):
            parts = resolve_name(name, package).split(".")
            yield from (".".join(parts[:n]) for n in range(1, len(parts) + 1))


@cache
def _import_statements(file: Path, *_version: int) -> list[str]:
    names = []
    with suppress(SyntaxError, ValueError, OSError):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                start = "." * node.level + (f"{node.module}." if node.module else "")
                names += [start + alias.name for alias in node.names]
            elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(("import_module", "__import__")):
                names += [a.value for a in node.args[:1] if isinstance(a, ast.Constant) and isinstance(a.value, str)]
    return names


def _modules_of_globals(module: ModuleType | None) -> Iterator[str]:
    """The modules that its globals come from. These include any that were imported under a computed name."""
    for value in list(vars(module).values()) if module else ():
        name = None
        if isinstance(value, ModuleType):
            name = value.__name__
        elif callable(value):
            name = getattr(value, "__module__", None)
        if isinstance(name, str):
            yield name
