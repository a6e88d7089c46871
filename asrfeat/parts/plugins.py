"""Users' own modules, whose classes join the registered kinds when they are imported."""

import os
import sys
from importlib import import_module
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path

from asrfeat.errors import InputError

VARIABLE = "ASRFEAT_PLUGINS"


def import_plugins() -> None:
    """Import the modules and .py files that ASRFEAT_PLUGINS lists, with commas between.

    Only the user chooses them: a saved system cannot cause an import.
    """
    for name in filter(None, map(str.strip, os.environ.get(VARIABLE, "").split(","))):
        try:
            if name.endswith(".py"):
                _import_file(Path(name).expanduser().resolve())
            else:
                import_module(name)
        except (ImportError, OSError, SyntaxError) as error:
            raise InputError(f"{VARIABLE} lists {name}, which cannot be imported ({error})") from error


def _import_file(path: Path) -> None:
    if (name := f"asrfeat plug-in {path}".replace(".", "_")) not in sys.modules:
        spec = spec_from_file_location(name, path)
        assert spec and spec.loader
        if str(path.parent) not in sys.path:
            sys.path.append(str(path.parent))  # for the helpers beside it
        sys.modules[name] = module = module_from_spec(spec)
        try:
            spec.loader.exec_module(module)
        except BaseException:
            del sys.modules[name]
            raise
