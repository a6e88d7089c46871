"""Objects that can be written into a saved system."""

import inspect
from contextlib import suppress
from typing import Any, ClassVar, Self

from asrfeat.parts.files import NoFingerprint, code_of

PLAIN = frozenset([str, int, float, bool, type(None)])
KINDS: dict[str, type["Saved"]] = {}


def is_users_class(kind: type) -> bool:
    return not kind.__module__.startswith("asrfeat.")


class Saved:
    """An object that is rebuilt from its constructor's arguments, each kept in an attribute of the same name.

    `class Thing(Saved, kind="thing")` registers the class. A file names only kinds, so it can make the loader build
    nothing but registered classes. Arguments are JSON values, tensors and other `Saved` objects, in lists or in
    dictionaries with text keys; tuples come back as lists. Kinds and argument names are part of the file format:
    never rename one, and give every later argument a default.
    """

    kind: ClassVar[str]

    def __init_subclass__(cls, kind: str | None = None, **options: Any) -> None:
        super().__init_subclass__(**options)
        if kind is not None:
            if kind in KINDS and KINDS[kind].__qualname__ != cls.__qualname__:
                raise TypeError(f"the kind '{kind}' already belongs to {KINDS[kind].__qualname__}")
            cls.kind = kind
            KINDS[kind] = cls
        if is_users_class(cls):
            with suppress(NoFingerprint):
                code_of(cls)  # records its files as they are at import, so that a later edit is noticed

    def arguments(self) -> dict[str, Any]:
        """The constructor's arguments, read from the attributes of the same names."""
        parameters = inspect.signature(type(self).__init__).parameters.values()
        named = [p.name for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
        return {name: getattr(self, name) for name in named[1:]}

    @classmethod
    def from_stored(cls, arguments: dict[str, Any]) -> Self:
        """From the arguments in a file. Override it if an argument that older files lack must not take its default."""
        return cls(**arguments)

    def other_state(self) -> dict[str, Any]:
        """What has to be saved besides the arguments: see `Part`."""
        return {}

    def outside(self) -> Any:
        """For cache keys: what the object depends on besides its arguments and its code, such as the paths of files."""
        return None

    def replace(self, **changes: Any) -> Self:
        """A new object with some arguments changed. The others are shared, not copied."""
        return type(self)(**{**self.arguments(), **changes})
