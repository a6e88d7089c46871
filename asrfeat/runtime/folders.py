"""Where the package keeps what it can make again."""

import os
from pathlib import Path

import platformdirs

CACHED = ("stages", "fsdd_strings", "parquet")  # the only folders under ASRFEAT_CACHE that are ours to delete


def cache_folder(name: str) -> Path:
    assert name in CACHED
    root = os.environ.get("ASRFEAT_CACHE") or platformdirs.user_cache_dir("asrfeat")
    return Path(root).expanduser().absolute() / name
