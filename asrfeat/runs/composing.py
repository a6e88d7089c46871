"""Composing the configs, and turning Hydra's complaints into short errors that list the choices."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, cast
from unittest.mock import patch

from hydra import compose, initialize_config_dir
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.plugins import Plugins
from hydra.core.singleton import Singleton
from hydra.core.utils import JobRuntime
from hydra.errors import HydraException, MissingConfigException
from hydra.version import VersionBase
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from asrfeat.errors import InputError, unknown
from asrfeat.runs.configs import CONF

PATH_KEYS = re.compile(
    r"\+*[\w.]+\.(root|lexicon|dir|table|folder|noise|rules|file|path|rescore|speaker)|"
    r"\+*(learnt\.ssl\.model|encoder\.model|neural\.auxiliary_table)"
)
_FOREIGN = re.compile(r"""'[^']*'|"[^"]*"|[^\[\]{}(),:'"][^\[\]{}(),:]*""")  # a value, or one of a list's or a sweep's
_ESCAPED = "\\,"


def composed(overrides: Sequence[str]) -> dict[str, Any]:
    """The config that `asrfeat run` would make of these arguments."""
    try:
        with _own_hydra(), initialize_config_dir(str(CONF), version_base="1.3"):
            return resolved(compose("config", [as_override(argument) for argument in overrides]), overrides)
    except (HydraException, OmegaConfBaseException) as error:
        raise explained(error) from None


def resolved(config: DictConfig, overrides: Sequence[str] = ()) -> dict[str, Any]:
    """As plain values. A beam or a count among the user's overrides is kept, unless they say that it may widen."""
    values = cast(dict[str, Any], OmegaConf.to_container(config, resolve=True, throw_on_missing=True))
    decoding = values.get("decoding")
    for switch, limit in (("widen", "decoding.beam"), ("widen_count", "lm.max_active")):
        if isinstance(decoding, dict) and decoding.get(switch) == "auto":
            decoding[switch] = not any(override.lstrip("+").startswith(f"{limit}=") for override in overrides)
    return values


def written(value: Any) -> str:
    """A Python value in the grammar of overrides."""
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    if isinstance(value, str | os.PathLike):
        return quoted(os.fspath(value))
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{key}:{written(item)}" for key, item in value.items()) + "}"
    if isinstance(value, Sequence):
        return "[" + ",".join(map(written, value)) + "]"
    return str(value)


def quoted(text: str) -> str:
    """Hydra's grammar refuses brackets, commas and most alphabets in a bare value, and paths have them all."""
    return "'" + re.sub(r"(\\*)('|$)", lambda found: 2 * found[1] + (found[2] and "\\'"), text) + "'"


def as_override(argument: str, sweeping: bool = False) -> str:
    """An argument as a user types it, with the quotes that Hydra's grammar needs."""
    key, _, value = argument.partition("=")
    if value in ("", "null") or value[0] in "'\"" or key.startswith("-"):
        return argument
    if not PATH_KEYS.fullmatch(key) or (key == "lm.path" and value[0] + value[-1] == "[]"):
        return argument if value.isascii() else f"{key}={_FOREIGN.sub(_quote_unless_quoted, value)}"
    if not sweeping or "," not in value or os.path.exists(value):  # noqa: PTH110 (Path's raises on a long name)
        return f"{key}={quoted(value)}"
    if re.fullmatch(r"(choice|sort|shuffle|range|glob)\(.*\)", value):
        if value.isascii() or not value.startswith("choice"):
            return argument
        value = value[len("choice(") : -1]  # Hydra's function would lose the quotes
    parts = (part.strip() for part in re.findall(r"""(?:\s*'[^']*'|\s*"[^"]*"|(?:\\,|[^,])+)""", value))
    return f"{key}=" + ",".join(as_override(f"{key}={part.replace(_ESCAPED, ',')}").partition("=")[2] for part in parts)


def _quote_unless_quoted(found: re.Match[str]) -> str:
    return found[0] if found[0].isascii() or found[0][0] in "'\"" else quoted(found[0].strip())


def explained(error: Exception) -> InputError:
    text = str(error)
    if isinstance(error, MissingConfigException) and error.missing_cfg_file and error.options:
        group, _, option = error.missing_cfg_file.rpartition("/")
        return unknown(group, option, error.options)
    cause = error.__cause__
    if isinstance(cause, OmegaConfBaseException) and isinstance(cause.parent_node, DictConfig):
        parent, _, _ = str(cause.full_key).rpartition(".")
        prefix = f"{parent}." if parent else ""
        if cause.key not in cause.parent_node:
            return unknown("key", cause.full_key, (prefix + str(key) for key in cause.parent_node))
    return InputError(f"in the settings: {text.strip()}")


@contextmanager
def _own_hydra() -> Iterator[None]:
    """Hydra's state is global, and the caller may be a Hydra program with a schema named `config` of its own."""
    Plugins.instance()  # they add to the store once, so that must not be to the copy
    store = ConfigStore.instance()
    hydras = {name: node for name, node in store.repo.items() if name.startswith(("hydra", "_dummy"))}
    with patch.dict(Singleton._instances), patch.object(store, "repo", hydras):
        for kind in (GlobalHydra, JobRuntime, VersionBase):
            Singleton._instances.pop(kind, None)  # type: ignore[call-overload]
        yield
