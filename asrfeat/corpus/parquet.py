"""The rows of a Parquet file. Audio that is stored in them is written to the cache, so that it can be read as files."""

from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any

import xxhash

from asrfeat.errors import InputError
from asrfeat.formats.atomic import atomic_file
from asrfeat.runtime.folders import cache_folder

ROWS_AT_ONCE = 64


def parquet_items(path: Path) -> Iterator[tuple[str, Any]]:
    """Each row's place, and its cells by column."""
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise InputError(f"{path}: reading Parquet needs PyArrow: pip install '.[parquet]'") from None
    status = path.stat()
    version = f"{path.resolve()} {status.st_size} {status.st_mtime_ns}"
    folder = cache_folder("parquet") / xxhash.xxh64_hexdigest(version.encode(errors="replace"))
    taken: set[str] = set()
    try:
        batches = pyarrow.parquet.ParquetFile(path).iter_batches(ROWS_AT_ONCE, use_threads=False)
        for number, row in enumerate((row for batch in batches for row in batch.to_pylist()), 1):
            if column := next((name for name, cell in row.items() if _stored_bytes(cell)), None):
                cell = row.pop(column)
                given = PurePosixPath(str((isinstance(cell, dict) and cell.get("path")) or "").replace("\\", "/"))
                stem = given.stem[:100].replace("\0", "")
                stem = stem if stem.strip(".") and stem.casefold() not in taken else f"{path.stem}-{number:06}"
                taken.add(stem.casefold())
                # The first name in `rows.NAMES`, so that a column with the audio's former path does not win.
                row["audio_filepath"] = _written(folder / f"{stem}.wav", _stored_bytes(cell))
            yield f"{path}: row {number}", row
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read as Parquet: {error}") from None


def _stored_bytes(cell: Any) -> bytes:
    data = cell.get("bytes") if isinstance(cell, dict) else cell
    return data if isinstance(data, bytes) else b""


def _written(path: Path, data: bytes) -> str:
    """Audio is recognised by its content, so the suffix need not be its own."""
    if not path.is_file():
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_file(path, "wb") as file:
            file.write(data)
    return str(path)
