"""Describes the package's interface. `fixtures/released.json` is this module's output on the released code."""

import argparse
import ast
import inspect
import json
import pkgutil
from importlib import import_module
from pathlib import Path

from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

import asrfeat
import asrfeat.cli
from asrfeat.runs.configs import CONF, groups

PACKAGE = Path(asrfeat.__file__).parent


def parameters(function):
    """Each as `name`, `*name` if it cannot be given by position, and with `=` if it has a default."""
    try:
        every = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    named = (p for p in every if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD))
    return " ".join("*" * (p.kind == p.KEYWORD_ONLY) + p.name + "=" * (p.default is not p.empty) for p in named)


def defined(body):
    for node in body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name, node
        elif isinstance(node, ast.Assign | ast.AnnAssign) and node.value is not None:
            for target in getattr(node, "targets", None) or [node.target]:
                yield from ((name.id, node) for name in ast.walk(target) if isinstance(name, ast.Name))


def names():
    """The public names of each module and of its classes, with their parameters where they take any."""
    found = {}
    for file in sorted(set(PACKAGE.rglob("*.py")) - {PACKAGE / "__main__.py"}):
        path = ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
        own = found[path] = {}
        for name, node in defined(ast.parse(file.read_text(encoding="utf-8")).body):
            members = defined(node.body) if isinstance(node, ast.ClassDef) else ()
            for dotted, source in [(name, node), *((f"{name}.{member}", inner) for member, inner in members)]:
                if not any(part.startswith("_") for part in dotted.split(".")):
                    takes = isinstance(source, ast.FunctionDef | ast.ClassDef)
                    own[dotted] = parameters(find(path, dotted)) if takes else None
    return found


def find(module, dotted):
    value = import_module(module)
    for part in dotted.split("."):
        value = getattr(value, part)
    return value


def keys(override):
    def flat(config, prefix=""):
        for key, value in config.items():
            yield from flat(value, f"{prefix}{key}.") if isinstance(value, dict) and value else [prefix + key]

    custom = [] if override.startswith("experiment") else ["experiment=custom"]
    with initialize_config_dir(str(CONF), version_base="1.3"):
        return set(flat(OmegaConf.to_container(compose("config", [override, *custom]))))


def flags(command):
    def every(parser):
        for action in parser._actions:
            yield from action.option_strings
            for name, inner in action.choices.items() if isinstance(action.choices, dict) else ():
                yield from (f"{name} {flag}" for flag in every(inner))

    parser = argparse.ArgumentParser()
    import_module(f"asrfeat.cli.{command}").add_arguments(parser)
    return set(every(parser))


if __name__ == "__main__":
    choices, common = [f"{group}={name}" for group, own in groups().items() for name in own], keys("experiment=custom")
    commands = [found.name for found in pkgutil.iter_modules(asrfeat.cli.__path__) if found.name[0] != "_"]
    interface = {
        "names": names(),
        "keys": {
            choice: " ".join(sorted(keys(choice) - (common if choice != "experiment=custom" else set())))
            for choice in choices
        },
        "flags": {command: sorted(flags(command)) for command in commands},
        "scripts": sorted(file.name for file in (PACKAGE.parent / "scripts").iterdir() if file.is_file()),
    }
    print(json.dumps(interface, indent=1))
