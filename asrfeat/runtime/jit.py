"""Keeping compiled code between runs, also where the package and the home folder are read-only."""

import logging
import os
import stat
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba import config

log = logging.getLogger(__name__)


def kept(compiler: Callable[..., Any], *arguments: Any, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    """A Numba decorator such as `njit`, with its cache in the first place that can be written, or else with none.

    Numba tries NUMBA_CACHE_DIR, the source's folder and the user's cache folder, and then raises.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        usual = config.CACHE_DIR
        try:
            for folder in (lambda: usual, private_folder):
                config.CACHE_DIR = folder()
                try:
                    return compiler(*arguments, cache=True, **options)(function)
                except RuntimeError as error:
                    if "no locator available" not in str(error):
                        raise
        finally:
            config.CACHE_DIR = usual
        _warn_of_no_cache()
        return compiler(*arguments, **options)(function)

    return decorate


def private_folder() -> str:
    """A temporary folder that only this user can write to, or "" if there is none.

    Compiled code is loaded from it and run, so a folder that others could fill is not used.
    """
    with suppress(OSError, AttributeError):  # Windows has no user ids
        folder = Path(tempfile.gettempdir()) / f"asrfeat-compiled-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        if stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not status.st_mode & 0o022:
            return str(folder)
    return ""


@cache
def _warn_of_no_cache() -> None:
    log.warning("compiled kernels cannot be kept, so each run compiles them; set NUMBA_CACHE_DIR to a writable folder")
