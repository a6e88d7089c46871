"""asrfeat beside its peers, on the same work in one run.

    python scripts/benchmark.py [PART ...] [--rounds 3]

The peers are the `peers` extra, and Debian's sphinxtrain, sphinxbase-utils and pocketsphinx. AN4 and ARCTIC must be
under ASRFEAT_DATA. docs/performance.md gives the method. Memory is read from /proc, so this runs on Linux.
"""

import argparse
from importlib import import_module

from asrfeat.cli._process import prepare

PARTS = ("baum_welch", "recipe", "decoding", "paths", "gaussians", "mfcc", "papers", "pruning", "growth", "assembly")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; by default all")
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    if args.rounds < 1 or not set(args.parts) <= set(PARTS):
        parser.error(f"give at least one round, and parts out of {', '.join(PARTS)}")
    prepare()
    from benchmarks.race import Races

    races = Races(args.rounds)
    for part in args.parts or PARTS:
        import_module(f"benchmarks.{part}").run(races)
    races.summarise()


if __name__ == "__main__":
    main()
