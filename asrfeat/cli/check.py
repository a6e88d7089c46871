"""Report a corpus's size and every problem in it, with file and line, and change nothing."""

import argparse
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

from asrfeat.cli._corpus import add_corpus_arguments
from asrfeat.corpus.detect import Unsplit, read_any

if TYPE_CHECKING:
    from asrfeat.corpus.survey import Survey


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("corpus", type=Path, metavar="CORPUS_PATH", help="a corpus folder, a table or one recording")
    parser.add_argument(
        "--lexicon",
        metavar="FILE",
        help="or letters, spanish or spanish-american (default: the corpus's own, else CMUdict)",
    )
    add_corpus_arguments(parser)
    parser.add_argument("--words", action="store_true", help="also show the words and readings that each text gives")


def main(args: argparse.Namespace) -> int:
    from asrfeat.corpus.survey import survey
    from asrfeat.corpus.user_corpus import given_lexicon
    from asrfeat.corpus.vocabulary import RULES
    from asrfeat.errors import InputError

    faults = []
    try:
        lexicon = given_lexicon(args.lexicon, args.corpus, encoding=args.encoding)
    except InputError as error:  # the corpus is still checked
        lexicon = None
        faults.append(str(error))
    corpus = read_any(
        args.corpus,
        args.lexicon if args.lexicon in RULES else lexicon,
        args.encoding,
        args.layout,
        warn=False,
        language=args.language,
        text_tiers=args.text_tier,
    )
    findings = survey(corpus, check_words=not faults)
    findings.problems[:0] = faults
    for line in chain(_words(corpus) if args.words else (), _report(corpus, findings)):
        print(_printable(line))
    return 1 if findings.problems else 0


def _printable(line: str) -> str:
    """Escape the control characters that users' text may hold, and the bytes of a file's name that are not UTF-8."""
    line = re.sub("[\udc80-\udcff]", lambda match: f"\\x{ord(match[0]) & 0xFF:02x}", line)
    return re.sub("[\x00-\x08\x0a-\x1f\x7f-\x9f\ud800-\udfff]", lambda match: repr(match[0])[1:-1], line)


def _words(corpus: Unsplit) -> Iterator[str]:
    """A line for each token: as it is written, as the lexicon spells it, and how it may be read."""
    for utterance in corpus.utterances:
        yield f"{utterance.id} ({corpus.entries[utterance.id].text_place})"
        speaker = None
        for token in utterance.text():
            if token.speaker and token.speaker != speaker and not token.speaker.spoken:
                yield f"  speaker {token.speaker.text}"
            speaker = token.speaker
            remarks = " | ".join(words.replace("\xad", "") for words, _ in token.readings)
            if token.aside:
                remarks += f" ({'probably' if token.expected else 'probably not'} said: the audio decides)"
            yield f"    {token.written:<19} {token.word:<19} {remarks.strip()}".rstrip()
        yield ""


def _report(corpus: Unsplit, findings: "Survey") -> Iterator[str]:
    from asrfeat.corpus.listing import first_few

    if findings.problems:
        yield from (*findings.problems, "")
    if corpus.speaker_doubt:
        yield from (f"For a run that holds speakers out, {corpus.speaker_doubt}.", "")
    if findings.guessed:
        yield "Unknown words whose pronunciations will be supplied, by CMUdict or by letter-to-sound:"
        yield from (f"  {word} ({places[0]})" for word, places in findings.unknown.items() if word in findings.guessed)
        yield ""

    splits = Counter(entry.split for entry in corpus.entries.values())
    genders = Counter({u.speaker: u.gender for u in corpus.utterances}.values())
    words = [word for utterance in corpus.utterances for word in utterance.words]
    unknown = list(findings.unknown)
    summary = {
        "layout": corpus.name,
        "utterances": _counted(len(corpus.utterances), {name: splits[name] for name in ("train", "dev", "test")}),
        "hours": f"{findings.seconds / 3600:.2f} ({findings.seconds:,.1f} s)",
        "speakers": _counted(genders.total(), {"female": genders["f"], "male": genders["m"]}),
        "sample rates": ", ".join(f"{rate} Hz ({count:,})" for rate, count in findings.rates.most_common()) or "none",
        "words": f"{len(words):,} ({len(set(words)):,} different)",
        "unknown words": f"{len(unknown):,}" + (f" ({first_few(unknown)})" if unknown else ""),
        "problems": f"{len(findings.problems):,}",
    }
    yield from (f"{name:<15}{value}" for name, value in summary.items())


def _counted(total: int, parts: dict[str, int]) -> str:
    shown = ", ".join(f"{count:,} {name}" for name, count in parts.items() if count)
    return f"{total:,} ({shown})" if shown else f"{total:,}"
