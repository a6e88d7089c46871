"""The error that users are meant to read."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A fault in a user's file or setting. The message names it and the cause; commands print it with no traceback."""


def unknown(what: str, name: object, choices: Iterable[str]) -> InputError:
    """The error for a misspelt name: it lists the choices and points to the nearest."""
    choices = sorted(choices)
    nearest = get_close_matches(str(name), choices, n=1)
    hint = f" (did you mean {nearest[0]}?)" if nearest else ""
    return InputError(f"unknown {what} '{name}'{hint}; the choices are: {', '.join(choices)}")
