"""asrfeat beside its peers, on the same work in one run.

    python scripts/benchmark.py [PART ...] [--rounds 3] [--plot FILE]
    python scripts/benchmark.py STUDY [ARGUMENT ...]

A study has arguments of its own, which its file in scripts/benchmarks explains. The peers are the `peers` extra, and
Debian's sphinxtrain, sphinxbase-utils and pocketsphinx. The corpora must be under ASRFEAT_DATA. docs/performance.md
gives the method. Memory is read from /proc, so this runs on Linux.
"""

import argparse
import sys
from importlib import import_module
from pathlib import Path

from asrfeat.cli._process import prepare

PARTS = (
    "baum_welch",
    "recipe",
    "decoding",
    "paths",
    "denominator",
    "gaussians",
    "mfcc",
    "papers",
    "pruning",
    "growth",
    "assembly",
)
STUDIES = (
    "alignment",
    "ctc",
    "hmm2",
    "kaldi",
    "languages",
    "lfmmi",
    "scale",
    "semicontinuous",
    "sharing",
    "utrap",
    "vocabulary",
)


def main(arguments: list[str]) -> None:
    prepare()
    if arguments and arguments[0] in STUDIES:
        return import_module(f"benchmarks.{arguments[0]}").main(arguments[1:])

    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; by default all")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the ratios")
    parser.epilog = f"The studies are {', '.join(STUDIES)}."
    args = parser.parse_args(arguments)
    if args.rounds < 1 or not set(args.parts) <= set(PARTS):
        parser.error(f"give at least one round, and parts out of {', '.join(PARTS)}")
    from benchmarks.race import Races

    races = Races(args.rounds)
    for part in args.parts or PARTS:
        import_module(f"benchmarks.{part}").run(races)
    races.summarise()
    if args.plot:
        races.draw(args.plot)


if __name__ == "__main__":
    main(sys.argv[1:])
