"""Show the size of the stage cache, or clear it."""

import argparse
from collections import Counter
from contextlib import suppress

from asrfeat.errors import InputError
from asrfeat.runtime.folders import CACHED, cache_folder

OURS = (".safetensors", ".tmp", ".flac", ".wav")  # the suffixes of the files that the cache writes


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--clear", action="store_true", help="delete it all; later runs make it again")


def main(args: argparse.Namespace) -> int:
    entries = Counter[str]()
    sizes = Counter[str]()
    for name in CACHED:
        for file in (file for file in cache_folder(name).glob("*") if file.suffix in OURS):
            stage = file.name.partition("-")[0] if name == "stages" else name
            try:
                with suppress(FileNotFoundError):  # a running job has just renamed it
                    sizes[stage] += file.stat().st_size
                    entries[stage] += 1
                    if args.clear:
                        file.unlink()
            except OSError as error:
                raise InputError(f"{file}: {error.strerror}") from error
    for stage in sorted(entries):
        print(f"{stage:14}{entries[stage]:7} entries {sizes[stage] / 1e6:10.1f} MB")
    where = cache_folder(CACHED[0]).parent
    print(f"{'cleared' if args.clear else 'in all,'} {sizes.total() / 1e6:.1f} MB in {where}")
    return 0
