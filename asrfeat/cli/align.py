"""Find the times of the words and phones in transcribed recordings."""

import argparse
import logging
import statistics
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from asrfeat.cli._corpus import add_corpus_arguments
from asrfeat.cli._files import add_device_argument, add_force_argument, report
from asrfeat.cli._spelling import add_spelling_arguments, unread_words
from asrfeat.corpus.detect import Unsplit, read_any
from asrfeat.corpus.records import Interval, Utterance
from asrfeat.errors import InputError

if TYPE_CHECKING:
    from asrfeat.api.recogniser import Pronouncing, Recogniser
    from asrfeat.cli._grids import AlignedUtterance
    from asrfeat.formats.outputs import Outputs
    from asrfeat.language.lexicon import Lexicon
    from asrfeat.phonetics.stress import Stress

log = logging.getLogger(__name__)
Tiers = dict[str, list[Interval]]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL", help="english, universal, OUT/<system>/model, or hf:NAME")
    parser.add_argument("corpus", type=Path, metavar="CORPUS_PATH", help="a corpus in any layout, or one recording")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")
    parser.add_argument("--format", choices=["textgrid", "eaf", "ctm"], default="textgrid", help="eaf is per recording")
    parser.add_argument(
        "--per-recording",
        action="store_true",
        help="one TextGrid for each audio file, in its own times, with tiers for each speaker",
    )
    parser.add_argument("--lexicon", type=Path, metavar="FILE", help="pronunciations to use before the system's own")
    add_spelling_arguments(parser)
    parser.add_argument("--stress", action="store_true", help="mark the stress of English vowels, as in AH0")
    parser.add_argument(
        "--measure", action="store_true", help="add pitch, intensity and formants to the table of phones"
    )
    parser.add_argument("--tiers", action="store_true", help="add the articulatory features that are heard to it")
    add_corpus_arguments(parser)
    add_device_argument(parser)
    add_force_argument(parser)


def main(args: argparse.Namespace) -> int:
    from asrfeat.alignment.channels import on_own_channels
    from asrfeat.api.aligning import aligned
    from asrfeat.api.recogniser import load
    from asrfeat.api.recordings import Recordings
    from asrfeat.cli._grids import AlignedUtterance
    from asrfeat.cli._guesses import write_guesses
    from asrfeat.cli._phones import with_stress, write_phone_table
    from asrfeat.cli._review import PAGE, UTTERANCES, review
    from asrfeat.formats.outputs import writing_into
    from asrfeat.phonetics.acoustics import require_praat

    args.per_recording |= args.format == "eaf"  # its times must be those of the audio that it links to
    if args.measure:
        require_praat()
    recogniser = load(args.model, args.device)
    stress = _stress(args, recogniser.system.lexicon)
    if args.lexicon is not None:
        recogniser = recogniser._with_pronunciations(args.lexicon, args.encoding)
    corpus, (system, guesses, unread) = _read(recogniser, args)
    utterances = on_own_channels(system, corpus.utterances, recogniser.device)
    results = dict(aligned(system, Recordings(utterances), recogniser.device))  # a transcript or an error, by id
    done = [AlignedUtterance(u, result) for u in utterances if not isinstance(result := results[u.id], InputError)]
    faults = {name: str(result) for name, result in results.items() if isinstance(result, InputError)}
    faults |= dict(zip(corpus.problems, corpus.problems, strict=True))
    faults |= unread_words(corpus, unread, args.encoding)
    done = [with_stress(alignment, stress) for alignment in done] if stress else done
    with writing_into(args.out, "align", force=args.force, origin=str(args.corpus.expanduser().resolve())) as outputs:
        faults |= _write_times(outputs, utterances, done, corpus.name, args)
        written = sum(utterance.id not in faults for utterance, _ in done)
        if written:
            review(outputs, done, args.per_recording)
            write_phone_table(outputs, done, args, per_recording=args.per_recording)
            write_guesses(outputs, guesses, stress, args.lexicon)
    print(f"aligned {written} of {len(utterances)} utterances into {args.out}")
    if written:
        doubtful = sum(transcript.doubtful for _, transcript in done)
        print(f"{doubtful} doubtful; the worst are first in {args.out / UTTERANCES} and {args.out / PAGE}")
    _compare([(u, transcript.tiers) for u, transcript in done if u.word_times or u.phone_times], corpus.phone_map)
    return int(report(faults))


def _read(recogniser: "Recogniser", args: argparse.Namespace) -> tuple[Unsplit, "Pronouncing"]:
    """The corpus, and a system that has its words."""
    from asrfeat.api.pronunciations import Pronunciations
    from asrfeat.api.universal_recogniser import UniversalRecogniser

    known, numerals, alphabet = recogniser.system.lexicon, args.language, None
    if isinstance(recogniser, UniversalRecogniser):
        source = Pronunciations.of(args.ipa, args.letters, args.language, args.encoding)
        source.require_source(known, "--lexicon FILE in IPA, --language CODE, --letters FILE, or --ipa")
        recogniser.pronunciations, numerals, alphabet = source, source.numerals, source.alphabet
    elif args.ipa or args.letters:
        raise InputError(f"{args.model} has phones of its own; --ipa and --letters are for the model universal")
    corpus = read_any(
        args.corpus,
        known or "letters",  # a CTC model has no words, and nor has universal
        args.encoding,
        args.layout,
        language=numerals,
        text_tiers=args.text_tier,
        alphabet=alphabet,
    )
    return corpus, recogniser._pronouncing(corpus.utterances)


def _stress(args: argparse.Namespace, known: "Lexicon") -> "Stress | None":
    from asrfeat.language.arpabet import is_arpabet_set
    from asrfeat.language.lexicon_files import read_lexicon
    from asrfeat.phonetics.stress import Stress

    if not args.stress:
        return None
    if not (known and is_arpabet_set(known.phones)):
        raise InputError(f"--stress marks ARPAbet vowels, and {args.model} has other units")
    return Stress(args.lexicon and read_lexicon(args.lexicon, keep_stress=True, encoding=args.encoding))


def _write_times(
    outputs: "Outputs",
    utterances: Sequence[Utterance],
    done: Sequence["AlignedUtterance"],
    layout: str,
    args: argparse.Namespace,
) -> dict[str, str]:
    """In the chosen format. Gives the cause for each utterance that could not be written."""
    from asrfeat.cli._grids import EAF, GRID, file_names, grid_names, withdraw_grids, write_ctms, write_grids

    if args.format == "ctm":
        write_ctms(outputs, done, file_names(utterances, args.per_recording), args.per_recording)
        return {}
    names = grid_names(utterances, args.per_recording, layout, args.corpus.expanduser())
    suffix = EAF if args.format == "eaf" else GRID
    faults = write_grids(outputs, done, names, args.per_recording, suffix)
    withdraw_grids(outputs, utterances, done, names, suffix)
    return faults


def _compare(aligned: Sequence[tuple[Utterance, Tiers]], phone_map: Mapping[str, str]) -> None:
    """Where the corpus has times of its own, print how near the aligner's are to them."""
    from asrfeat.scoring.boundaries import boundary_errors, comparable, merged

    errors: dict[str, list[float]] = {"words": [], "phones": []}
    for utterance, tiers in aligned:
        labelled = {"words": utterance.word_times or (), "phones": merged(utterance.phone_times or (), dict(phone_map))}
        for tier, tier_errors in errors.items():
            tier_errors += boundary_errors(comparable(labelled[tier]), comparable(tiers[tier]))
    for tier, tier_errors in errors.items():
        if tier_errors:
            count = len(tier_errors)
            near = 100 * sum(error <= 0.02 for error in tier_errors) / count
            median = 1000 * statistics.median(tier_errors)
            print(f"{tier}: {near:.1f}% of {count} boundaries within 20 ms of the labels, median {median:.0f} ms")
