"""Count the errors in the output of any toolkit, as sclite does, and compare several outputs."""

import argparse
import logging
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from asrfeat.cli._files import add_force_argument
from asrfeat.errors import InputError

log = logging.getLogger(__name__)
Transcripts = Mapping[str, Sequence[str]]
SPHINX_SCORE = re.compile(r"\s+-?\d+$")  # after the id in a hypothesis


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("reference", type=Path, metavar="REF", help="a trn, CTM or Kaldi text file")
    parser.add_argument(
        "hypotheses", type=Path, nargs="+", metavar="HYP", help="the others are tested against the first"
    )
    parser.add_argument("--out", type=Path, metavar="DIR", help="also write a report, its tables and all the counts")
    parser.add_argument("--case-sensitive", action="store_true", help="words in another letter case are errors")
    parser.add_argument("--drop-fillers", action="store_true", help="leave out <s>, <unk>, [noise] and the like")
    parser.add_argument(
        "--utt2spk", type=Path, metavar="FILE", help="by default an id's speaker ends at its first - or _"
    )
    parser.add_argument(
        "--format", choices=["trn", "ctm", "text"], help="of all the files; by default each shows its own"
    )
    parser.add_argument("--encoding", help="of files that are not Unicode, such as cp1252")
    add_force_argument(parser)


def main(args: argparse.Namespace) -> int:
    from asrfeat.formats.outputs import writing_into
    from asrfeat.runs.comparison import Comparison, Entrant, distinct_names
    from asrfeat.scoring.scored import score

    references = _read(args.reference, args)
    if not any(references.values()):
        raise InputError(f"{args.reference}: has no words, so nothing can be scored")
    speakers = _speakers(references, args)
    entrants = [
        Entrant(name, score(references, _matched(path, _read(path, args), references), speakers))
        for name, path in zip(distinct_names(args.hypotheses), args.hypotheses, strict=True)
    ]
    comparison = Comparison(entrants, [(entrant, entrants[0]) for entrant in entrants[1:]])
    comparison.show()
    if args.out:
        with writing_into(args.out, "score", force=args.force) as outputs:
            comparison.write(outputs.draft, f"Errors against {args.reference.name}")
        print(f"wrote report.html and its tables in {args.out}")
    return 0


def _read(path: Path, args: argparse.Namespace) -> Transcripts:
    from asrfeat.formats.transcripts import read_transcripts
    from asrfeat.language.matching import without_fillers

    transcripts = read_transcripts(path, args.format, args.encoding)
    if args.drop_fillers:
        transcripts = {name: without_fillers(words) for name, words in transcripts.items()}
    if args.case_sensitive:
        return transcripts
    return {name: [word.lower() for word in words] for name, words in transcripts.items()}


def _matched(path: Path, hypotheses: Transcripts, references: Transcripts) -> Transcripts:
    """By the references' ids. As in sclite, an id may be in another letter case."""
    from asrfeat.corpus.listing import first_few

    in_lower_case = {name.lower(): name for name in references}
    matched = {}
    strangers = []
    for given, words in hypotheses.items():
        name = given if given in references else in_lower_case.get(SPHINX_SCORE.sub("", given).lower())
        if name is None:
            strangers.append(given)
        elif name in matched:
            raise InputError(f"{path}: the utterance '{name}' is listed twice")
        else:
            matched[name] = words
    if strangers:
        raise InputError(
            f"{path}: {len(strangers)} of its {len(hypotheses)} utterances are not in the reference: "
            f"{first_few(strangers)}. The reference has ids such as {first_few(references, 2)}"
        )
    if missing := [name for name, words in references.items() if words and name not in matched]:
        log.warning(
            "%s lacks %d utterance(s), whose words count as deleted: %s", path, len(missing), first_few(missing)
        )
    return matched


def _speakers(references: Transcripts, args: argparse.Namespace) -> dict[str, str]:
    from asrfeat.corpus.listing import first_few
    from asrfeat.formats.transcripts import read_transcripts

    if args.utt2spk is None:
        return {name: re.split(r"(?<=.)[-_]", name)[0] for name in references}
    listed = read_transcripts(args.utt2spk, "text", args.encoding)
    if lacking := [name for name in references if not listed.get(name)]:
        raise InputError(f"{args.utt2spk}: gives no speaker for {first_few(lacking)}")
    return {name: " ".join(listed[name]) for name in references}
