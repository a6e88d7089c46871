"""Find the times of the words and phones in transcribed recordings."""

import argparse
import logging
import statistics
from collections.abc import Mapping, Sequence
from pathlib import Path

from asrfeat.cli._corpus import add_corpus_arguments
from asrfeat.cli._files import add_device_argument, add_force_argument, report
from asrfeat.corpus.detect import read_any
from asrfeat.corpus.records import Interval, Utterance
from asrfeat.errors import InputError

log = logging.getLogger(__name__)
Tiers = dict[str, list[Interval]]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL", help="english, OUT/<system>/model, or hf:NAME")
    parser.add_argument("corpus", type=Path, metavar="CORPUS_PATH", help="a corpus in any layout, or one recording")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")
    parser.add_argument("--format", choices=["textgrid", "ctm"], default="textgrid")
    parser.add_argument(
        "--per-recording",
        action="store_true",
        help="one TextGrid for each audio file, in its own times, with tiers for each speaker",
    )
    parser.add_argument("--lexicon", type=Path, metavar="FILE", help="pronunciations to use before the system's own")
    add_corpus_arguments(parser)
    add_device_argument(parser)
    add_force_argument(parser)


def main(args: argparse.Namespace) -> int:
    from asrfeat.alignment.channels import on_own_channels
    from asrfeat.alignment.pronouncing import pronouncing
    from asrfeat.api.aligning import aligned
    from asrfeat.api.recogniser import load
    from asrfeat.api.recordings import Recordings
    from asrfeat.cli._grids import AlignedUtterance, file_names, withdraw_grids, write_ctms, write_grids
    from asrfeat.cli._review import PAGE, UTTERANCES, review
    from asrfeat.corpus.vocabulary import tokens_of, words_of
    from asrfeat.formats.outputs import writing_into

    recogniser = load(args.model, args.device)
    if args.lexicon is not None:
        recogniser = recogniser._with_pronunciations(args.lexicon, args.encoding)
    corpus = read_any(
        args.corpus,
        recogniser.system.lexicon or "letters",  # a CTC model has none, and spells any word
        args.encoding,
        args.layout,
        language=args.language,
        text_tiers=args.text_tier,
    )
    system = pronouncing(recogniser.system, words_of(corpus.utterances), tokens_of(corpus.utterances))
    utterances = on_own_channels(system, corpus.utterances, recogniser.device)
    results = dict(aligned(system, Recordings(utterances), recogniser.device))  # a transcript or an error, by id
    done = [AlignedUtterance(u, result) for u in utterances if not isinstance(result := results[u.id], InputError)]
    faults = {name: str(result) for name, result in results.items() if isinstance(result, InputError)}
    faults |= dict(zip(corpus.problems, corpus.problems, strict=True))
    names = file_names(utterances, args.per_recording)
    with writing_into(args.out, "align", force=args.force, origin=str(args.corpus.expanduser().resolve())) as outputs:
        if args.format == "ctm":
            write_ctms(outputs, done, names, args.per_recording)
        else:
            faults |= write_grids(outputs, done, names, args.per_recording)
            withdraw_grids(outputs, utterances, done, names)
        written = sum(utterance.id not in faults for utterance, _ in done)
        if written:
            review(outputs, done, args.per_recording)
    print(f"aligned {written} of {len(utterances)} utterances into {args.out}")
    if written:
        doubtful = sum(transcript.doubtful for _, transcript in done)
        print(f"{doubtful} doubtful; the worst are first in {args.out / UTTERANCES} and {args.out / PAGE}")
    _compare([(u, transcript.tiers) for u, transcript in done if u.word_times or u.phone_times], corpus.phone_map)
    return int(report(faults))


def _compare(aligned: Sequence[tuple[Utterance, Tiers]], phone_map: Mapping[str, str]) -> None:
    """Where the corpus has times of its own, print how near the aligner's are to them."""
    from asrfeat.scoring.boundaries import boundary_errors, merged

    errors: dict[str, list[float]] = {"words": [], "phones": []}
    for utterance, tiers in aligned:
        labelled = {"words": utterance.word_times or (), "phones": merged(utterance.phone_times or (), dict(phone_map))}
        for tier, tier_errors in errors.items():
            reference = [span._replace(label=span.label.casefold()) for span in labelled[tier]]
            hypothesis = [span._replace(label=span.label.casefold()) for span in tiers[tier]]
            tier_errors += boundary_errors(reference, hypothesis)
    for tier, tier_errors in errors.items():
        if tier_errors:
            count = len(tier_errors)
            near = 100 * sum(error <= 0.02 for error in tier_errors) / count
            median = 1000 * statistics.median(tier_errors)
            print(f"{tier}: {near:.1f}% of {count} boundaries within 20 ms of the labels, median {median:.0f} ms")
