"""Find the times of the words and phones in transcribed recordings."""

import argparse
import logging
import statistics
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from asrfeat.cli._files import add_device_argument, load_system, report
from asrfeat.corpus.records import Interval, Utterance
from asrfeat.errors import InputError

if TYPE_CHECKING:
    from asrfeat.search.system import System

log = logging.getLogger(__name__)
Tiers = dict[str, list[Interval]]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL", help="a saved system: OUT/<system>/model")
    parser.add_argument("corpus", type=Path, metavar="CORPUS_PATH", help="a corpus in any layout, or one recording")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")
    parser.add_argument("--format", choices=["textgrid", "ctm"], default="textgrid")
    parser.add_argument("--lexicon", type=Path, metavar="FILE", help="pronunciations to use before the system's own")
    parser.add_argument("--encoding", help="of the text files, where it cannot be detected")
    add_device_argument(parser)


def main(args: argparse.Namespace) -> int:
    from asrfeat.corpus.detect import read_any
    from asrfeat.formats.audio import audio_info
    from asrfeat.formats.ctm import write_ctm
    from asrfeat.formats.textgrid import write_textgrid

    system = _with_lexicon(load_system(args.model, args.device), args)
    corpus = read_any(args.corpus, system.lexicon, args.encoding)
    aligned, faults = _align(system, corpus.utterances, args.device)
    faults |= dict(zip(corpus.problems, corpus.problems, strict=True))
    if args.format == "ctm":
        for tier in ("words", "phones"):
            write_ctm(args.out / f"{tier}.ctm", {utterance.id: tiers[tier] for utterance, tiers in aligned})
    for utterance, tiers in aligned if args.format == "textgrid" else ():
        info, (start, end) = audio_info(utterance.audio), utterance.span or (0.0, float("inf"))
        path = args.out / f"{utterance.id}.TextGrid"
        try:
            if path.exists() and path.resolve().parent == utterance.audio.resolve().parent:
                raise InputError(f"{path}: lies beside its audio and may be a transcript; choose another --out")
            write_textgrid(path, tiers, min(end, info.frames / info.rate) - start)
        except InputError as error:
            faults[utterance.id] = str(error)
    print(
        f"aligned {sum(u.id not in faults for u, _ in aligned)} of {len(corpus.utterances)} utterances into {args.out}"
    )
    _compare(aligned, corpus.phone_map)
    return int(report(faults))


def _with_lexicon(system: "System", args: argparse.Namespace) -> "System":
    from asrfeat.language.lexicon import Lexicon
    from asrfeat.language.lexicon_files import read_lexicon

    if args.lexicon is None:
        return system
    given, known = read_lexicon(args.lexicon, encoding=args.encoding), set(system.lexicon.phones)
    usable = {word: spelt for word, spelt in given.items() if all(known.issuperset(p.phones) for p in spelt)}
    if len(usable) < len(given):
        lacking = ", ".join(sorted(set(given.phones) - known))
        log.warning(
            "%s: %d words are left out, as the system has no %s", args.lexicon, len(given) - len(usable), lacking
        )
    replaced = {word.casefold() for word in usable}
    kept = {word: spelt for word, spelt in system.lexicon.items() if word.casefold() not in replaced}
    return system.replace(lexicon=Lexicon(kept | usable))


def _align(
    system: "System", utterances: Sequence[Utterance], device: str
) -> tuple[list[tuple[Utterance, Tiers]], dict[str, str]]:
    from asrfeat.frontend.speech import extract
    from asrfeat.hmm.examples import Examples, no_path
    from asrfeat.language.cmudict import complete
    from asrfeat.runs.settings import choose_device
    from asrfeat.search.decoder import align

    lexicon, guessed, _ = complete(system.lexicon, {word for utterance in utterances for word in utterance.words})
    if guessed:
        log.warning("letter-to-sound guessed %d pronunciations: %s", len(guessed), " ".join(guessed[:30]))
    speech = extract(system.frontend, utterances, system.sample_rate, choose_device(device))
    examples, pauses = Examples.of_words(speech, lexicon, system.pauses), system.pauses.units
    speech, aligned, faults = examples.speech, [], dict(examples.speech.skipped)
    for utterance, path, length in zip(
        speech.utterances, align(system.model, examples), speech.frames.lengths, strict=True
    ):
        if not path.found:
            faults[utterance.id] = no_path(utterance, length)
            continue
        words = [word.seconds(speech.frames) for word in path.word_segments(pauses)]
        phones = [unit.seconds(speech.frames) for unit in path.units if unit.label not in pauses]
        aligned.append((utterance, {"words": words, "phones": phones}))
    return aligned, faults


def _compare(aligned: Sequence[tuple[Utterance, Tiers]], phone_map: Mapping[str, str]) -> None:
    """Where the corpus has times of its own, say how near ours are."""
    from asrfeat.scoring.boundaries import boundary_errors, merged

    errors: dict[str, list[float]] = {"words": [], "phones": []}
    for utterance, tiers in aligned:
        labelled = {"words": utterance.word_times or (), "phones": merged(utterance.phone_times or (), dict(phone_map))}
        for tier, found in errors.items():
            pair = (
                [span._replace(label=span.label.casefold()) for span in spans]
                for spans in (labelled[tier], tiers[tier])
            )
            found += boundary_errors(*pair)
    for tier, found in errors.items():
        if found:
            near = 100 * sum(error <= 0.02 for error in found) / len(found)
            middle = 1000 * statistics.median(found)
            print(f"{tier}: {near:.1f}% of {len(found)} boundaries within 20 ms of the labels, median {middle:.0f} ms")
