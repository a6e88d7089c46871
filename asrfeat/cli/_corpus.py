"""The flags that say how a corpus is read."""

import argparse

from asrfeat.corpus.detect import LAYOUTS


def add_corpus_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--encoding", help="of the text files, where it cannot be detected")
    parser.add_argument("--layout", choices=LAYOUTS, help="(default: told from the files)")
    parser.add_argument(
        "--text-tier",
        action="append",
        default=[],
        metavar="NAME",
        help="a tier that is speech, or a pattern; may be repeated",
    )
    parser.add_argument(
        "--language",
        metavar="CODE",
        help="in which numerals are read (default: told from the words), and in which universal reads the words",
    )
