"""Estimate an n-gram language model from text, or measure one."""

import argparse
import math
from contextlib import nullcontext
from pathlib import Path

from asrfeat.cli._files import add_force_argument
from asrfeat.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("text", type=Path, nargs="*", metavar="TEXT", help="a sentence a line; plain or compressed")
    parser.add_argument("--order", type=int, default=3, choices=range(1, 10), metavar="N", help="(default: 3)")
    parser.add_argument("--lexicon", type=Path, metavar="FILE", help="its words and spellings; others become <unk>")
    parser.add_argument("--out", type=Path, metavar="FILE.arpa[.gz]")
    parser.add_argument("--prune", type=float, default=0.0, metavar="THRESHOLD", help="such as 1e-7; more is smaller")
    parser.add_argument("--test", type=Path, metavar="TEXT", help="report perplexity and unknown words on it")
    parser.add_argument("--lm", type=Path, metavar="FILE", help="take this ARPA file, in place of estimating one")
    parser.add_argument("--encoding", help="of the text files, where it cannot be detected")
    add_force_argument(parser)


def main(args: argparse.Namespace) -> int:
    from asrfeat.formats.outputs import writing_file

    if bool(args.text) == bool(args.lm) or not (args.out or args.test):
        raise InputError("give either TEXT or --lm, and then --out, --test or both")
    if not 0 <= args.prune < math.inf or (args.prune and args.lm):
        raise InputError(f"--prune {args.prune:g}: pruning needs TEXT and a threshold of 0 or more")
    inputs = filter(None, (*args.text, args.lexicon, args.test, args.lm))
    with writing_file(args.out, "lm", force=args.force, inputs=inputs) if args.out else nullcontext() as out:
        _estimate_and_measure(args, out)
    return 0


def _estimate_and_measure(args: argparse.Namespace, out: Path | None) -> None:
    from asrfeat.kernels.cpu.ngrams import END_ID
    from asrfeat.language.arpa import read_ngram, write_ngram
    from asrfeat.language.kneser_ney import estimate_ngram
    from asrfeat.language.lexicon_files import read_lexicon
    from asrfeat.language.texts import read_texts, within_lexicon

    lexicon = args.lexicon and read_lexicon(args.lexicon, encoding=args.encoding)
    test = args.test and read_texts([args.test], lexicon, args.encoding)
    if args.lm:
        ngram = read_ngram(args.lm, args.encoding)
    else:
        text = read_texts(args.text, lexicon, args.encoding)
        print(f"{(text.tokens > END_ID).sum():,} words in {(text.tokens == END_ID).sum():,} sentences")
        ngram = estimate_ngram(within_lexicon(text, lexicon, args.text), args.order, args.prune)
    print(ngram.sizes)
    if out:
        write_ngram(out, ngram)
    if test:
        perplexity, words, unknown = ngram.perplexity(test.for_model(ngram))
        share = f"{unknown:,} of its {words:,} words ({100 * unknown / words:.1f}%) are unknown"
        print(f"{args.test}: perplexity {perplexity:.1f}; {share}")
