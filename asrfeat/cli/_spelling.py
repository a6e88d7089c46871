"""The flags of `align` that say how the model `universal` is to pronounce the texts."""

import argparse
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from asrfeat.corpus.detect import Unsplit
from asrfeat.errors import InputError


def add_spelling_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--ipa", action="store_true", help="for universal: the transcripts are in IPA")
    parser.add_argument(
        "--letters", type=Path, metavar="FILE", help="for universal: the IPA of each letter of the texts"
    )


def unread_words(corpus: Unsplit, causes: Mapping[str, str], encoding: str | None) -> dict[str, str]:
    """A message for each word that has a symbol outside the alphabet, with the first line that has the word."""
    faults: dict[str, str] = {}
    for utterance in corpus.utterances:
        for word in utterance.words:
            if word in causes and word not in faults:
                place = _line_of(word, corpus.entries[utterance.id].text_place, encoding)
                faults[word] = f"{place}: {causes[word]}, so the word has no phones"
    return {message: message for message in faults.values()}


def _line_of(word: str, place: str, encoding: str | None) -> str:
    """The place of a transcript of several lines is only its file."""
    from asrfeat.formats.text import read_lines

    with suppress(InputError, StopIteration):
        return next(f"{place}:{number}" for number, line in read_lines(place, encoding) if word in line)
    return place
