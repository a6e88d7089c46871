"""The package's log on standard error."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        from asrfeat.runtime.progress import console  # printing through it keeps the progress bars whole

        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        console.print(prefix + record.getMessage(), soft_wrap=True)


@contextmanager
def logging_to_console(level: int = logging.INFO) -> Iterator[None]:
    """Blocks may nest: a sweep's job opens one of its own, as it may be in another process."""
    log = logging.getLogger("asrfeat")
    old_level, old_handlers = log.level, log.handlers
    log.handlers = [_Handler()]
    log.setLevel(level)
    try:
        yield
    finally:
        log.setLevel(old_level)
        log.handlers = old_handlers
