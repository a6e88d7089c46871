"""Make the table of phones, with pitch and formants, from TextGrids that have been corrected."""

import argparse
from pathlib import Path

from asrfeat.cli._corpus import add_corpus_arguments
from asrfeat.cli._files import add_device_argument, add_force_argument, report
from asrfeat.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("grids", type=Path, metavar="GRIDS", help="the --out of align, or recordings with grids beside")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")
    parser.add_argument("--corpus", type=Path, metavar="PATH", help="the audio, if it has moved since it was aligned")
    parser.add_argument("--stress", action="store_true", help="mark the stress of English vowels that have no mark")
    parser.add_argument("--tiers", action="store_true", help="add the articulatory features that are heard")
    parser.add_argument("--lexicon", type=Path, metavar="FILE", help="stress marks to use before CMUdict's")
    parser.set_defaults(measure=True)
    add_corpus_arguments(parser)
    add_device_argument(parser)
    add_force_argument(parser)


def main(args: argparse.Namespace) -> int:
    from asrfeat.cli._corrected import corrected_alignments
    from asrfeat.cli._phones import PHONES, VOWEL_SPACES, with_stress, write_phone_table
    from asrfeat.corpus.detect import read_any
    from asrfeat.formats.outputs import writing_into
    from asrfeat.language.lexicon_files import read_lexicon
    from asrfeat.phonetics.acoustics import require_praat
    from asrfeat.phonetics.stress import Stress

    require_praat()
    stress = Stress(args.lexicon and read_lexicon(args.lexicon, True, args.encoding)) if args.stress else None
    root = (args.corpus or _corpus_of(args.grids)).expanduser()
    corpus = read_any(
        root, "letters", args.encoding, args.layout, warn=False, language=args.language, text_tiers=args.text_tier
    )
    alignments, faults = corrected_alignments(corpus, root, args.grids.expanduser())
    report(faults)
    if not alignments:
        raise InputError(f"{args.grids}: has no TextGrid with a tier of phones for any recording of {root}")
    if stress:
        alignments = [with_stress(alignment, stress) for alignment in alignments]
    with writing_into(args.out, "measure", force=args.force) as outputs:
        write_phone_table(outputs, alignments, args, per_recording=False)
    count = sum(len(transcript.phones) for _, transcript in alignments)
    print(f"measured {count:,} phones into {args.out / PHONES}; the plots are in {args.out / VOWEL_SPACES}")
    return int(bool(faults))


def _corpus_of(grids: Path) -> Path:
    """The one that `align` made this folder from, or else the folder itself."""
    from asrfeat.corpus.paths import is_audio
    from asrfeat.formats.outputs import read_record

    record = read_record(grids.expanduser())
    origins = sorted({entry.origin for name, entry in record.items() if entry.command == "align" and entry.source})
    if len(origins) > 1:
        raise InputError(f"{grids}: was aligned from {' and '.join(origins)}; name one of them with --corpus")
    if origins and Path(origins[0]).exists():
        return Path(origins[0])
    if origins and not any(map(is_audio, grids.rglob("*"))):
        raise InputError(f"{grids}: was aligned from {origins[0]}, which is gone; name its new place with --corpus")
    return grids
