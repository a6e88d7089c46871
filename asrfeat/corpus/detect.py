"""Read whatever corpus is at a path, whole and unsplit, for aligning or checking it.

The commands' help lists `LAYOUTS`, so the readers are imported only when they are called.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from asrfeat.corpus.records import Utterance
from asrfeat.errors import InputError, unknown

if TYPE_CHECKING:
    from asrfeat.corpus.listing import Entry
    from asrfeat.language.alphabets import Alphabet
    from asrfeat.language.lexicon import Lexicon

LAYOUTS = ("folder", "kaldi", "table", "lhotse", "sphinx", "an4", "arctic", "demo", "fsdd", "librispeech", "timit")
LexiconSource = Literal["given", "corpus", "cmudict"]

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Unsplit:
    """All the utterances at a path, with no division into train, dev and test.

    Attributes:
        name: the layout, which is one of `LAYOUTS`.
        utterances: every utterance that could be read.
        lexicon: the one given, else the corpus's own, else CMUdict's entries. Nothing is added or guessed.
        entries: by utterance id, the transcript as written, its file and line, and its split if it has one.
        problems: what could not be read and what was left out, each with its file and line.
        phone_map: as in `Corpus`.
        lexicon_source: where `lexicon` came from.
        doubts: warnings about possible mistakes, for which no utterance was left out.
        speaker_doubt: as in `Corpus`.
    """

    name: str
    utterances: tuple[Utterance, ...]
    lexicon: "Lexicon"
    entries: dict[str, "Entry"]
    problems: tuple[str, ...]
    phone_map: dict[str, str]
    lexicon_source: LexiconSource
    doubts: tuple[str, ...] = ()
    speaker_doubt: str = ""


def read_any(
    path: str | Path,
    lexicon: "Lexicon | str | None" = None,
    encoding: str | None = None,
    layout: str | None = None,
    *,
    warn: bool = True,
    language: str | None = None,
    text_tiers: Sequence[str] = (),
    alphabet: "Alphabet | None" = None,
) -> Unsplit:
    """Every utterance of a corpus folder, a table or a single recording, with its words spelt as in the lexicon.

    `lexicon` may name a rule, such as "letters". `layout` is one of `LAYOUTS`, and by default is guessed from the
    files. A bad line or file is skipped and named in `problems`. A path with nothing to read raises `InputError`. With
    `warn`, the `doubts` are logged. `language` is the code of the language in which numerals are read, and
    `text_tiers` names the tiers that are speech. With an `alphabet`, the words stay as they are written.
    """
    from asrfeat.corpus import layouts, timit
    from asrfeat.corpus.paths import existing
    from asrfeat.corpus.user_corpus import phone_map
    from asrfeat.corpus.vocabulary import RULES, by_rule, words_of
    from asrfeat.language.cmudict import lookup

    if layout is not None and layout not in LAYOUTS:
        raise unknown("layout", layout, LAYOUTS)
    if isinstance(lexicon, str) and lexicon not in RULES:
        raise unknown("rule for a lexicon", lexicon, RULES)
    root = existing(Path(path), "")
    try:
        if layout:
            found = layouts.list_layout(layout, root, encoding, text_tiers)
        else:
            layout, found = layouts.guess_layout(root, encoding, text_tiers)
    except OSError as error:
        raise InputError(f"{error.filename or root}: {error.strerror or error}") from error
    listing, corpus_lexicon = found
    problems = (*listing.errors, *listing.warnings)
    if not (listing.entries or problems):
        raise InputError(f"{root}: no corpus here; expected audio with transcripts, a Kaldi data folder or a table")
    source: LexiconSource = "given" if lexicon is not None else "corpus" if corpus_lexicon is not None else "cmudict"
    listing.spell_for("cmudict" if source == "cmudict" else lexicon if isinstance(lexicon, str) else None, language)
    listing.alphabet = alphabet or listing.alphabet
    listing.with_audio = True
    if isinstance(lexicon, str):
        utterances = listing.utterances(None)
        lexicon = by_rule(lexicon, words_of(utterances))[0]
    else:
        lexicon = corpus_lexicon if lexicon is None else lexicon
        utterances = listing.utterances(lexicon)
    if lexicon is None:
        lexicon = lookup(words_of(utterances))
    labels = dict(timit.PHONE_MAP) if layout == "timit" else phone_map(utterances, lexicon)
    entries = {entry.utterance.id: entry for entry in listing.entries}
    doubts = tuple(listing.doubts())
    if warn:
        for doubt in doubts:
            log.warning("%s", doubt)
    return Unsplit(layout, utterances, lexicon, entries, problems, labels, source, doubts, listing.speaker_doubt)
