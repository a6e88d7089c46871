"""What a corpus's files say, and where they say it, before a lexicon or a split is applied."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from asrfeat.corpus.records import Utterance
from asrfeat.corpus.speakers import speakers_of
from asrfeat.corpus.split_names import Folders, named_split, splits_of
from asrfeat.errors import InputError
from asrfeat.formats.text import read_lines
from asrfeat.language.alphabets import IPA, Alphabet, AsWritten
from asrfeat.language.cutting import is_spoken
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.matching import LowerCase, Matcher, Tokens
from asrfeat.language.pipeline import warn_of_guesses
from asrfeat.language.spelling import normal


class Entry(NamedTuple):
    """An utterance as the corpus's files give it.

    Attributes:
        utterance: it has no words yet, because their spelling depends on the lexicon.
        text: the transcript as written.
        text_place: the "file:line" of the transcript.
        audio_place: the "file:line" that names the audio. It is empty if no line does, and None if a warning has
            already reported the audio as missing.
        split: "train", "dev" or "test", or None if the files do not say.
    """

    utterance: Utterance
    text: str
    text_place: str
    audio_place: str | None = ""
    split: str | None = None


@dataclass
class Listing:
    """The entries and the faults that a reader finds. It goes on past a fault, so that all can be reported at once.

    Attributes:
        entries: the utterances, in the order in which they were added.
        errors: what could not be read. An experiment refuses to start if there are any.
        warnings: gaps, such as audio with no transcript. An experiment goes on.
        unread: notes on transcripts that were not read, and whose words differ from those of the one that was.
        split_notes: how the splits were found, where that is not obvious.
        speakers_from_paths: whether the speakers were inferred from the names of folders and files.
        speaker_doubt: as in `Corpus`.
        letters: whether letters will be the units, in which case a mark at a word's edge may stand for a sound.
        alphabet: if the words are to be kept exactly as they are written, as in IPA, the alphabet that they are in.
        language: the code of the language in which numerals are read. With None, the words or the lexicon tell.
        with_audio: whether the audio will decide what the text leaves open, so that no guess needs a warning.
    """

    entries: list[Entry] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    unread: list[str] = field(default_factory=list)
    split_notes: list[str] = field(default_factory=list)
    speakers_from_paths: bool = False
    speaker_doubt: str = ""
    _by_id: dict[str, Entry] = field(default_factory=dict)
    letters: bool = False
    alphabet: Alphabet | None = None
    language: str | None = None
    with_audio: bool = False
    _spelt: tuple[Lexicon | None, list[Tokens]] | None = field(default=None, repr=False, compare=False)

    def add(self, entry: Entry) -> None:
        """Add an utterance under an id that is unique and can stand in a trn file or as a file's name."""
        utterance = entry.utterance
        name = re.sub(r"[\s()/\\\x00-\x1f]", "_", utterance.id)
        other = self._by_id.get(name)
        if other and other.split != entry.split and audio_key(other.utterance) != audio_key(utterance):
            name = f"{entry.split or 'other'}-{name}"  # each split numbers its own utterances
            other = self._by_id.get(name)
        if other:
            self.errors.append(f"{entry.text_place}: utterance {name} is already given at {other.text_place}")
        else:
            self._by_id[name] = entry._replace(utterance=replace(utterance, id=name))
            self.entries.append(self._by_id[name])

    def lines(self, path: Path, encoding: str | None = None) -> list[tuple[str, str]]:
        """The place and the text of each line that is not blank."""
        try:
            return [(f"{path}:{number}", line) for number, line in read_lines(path, encoding=encoding)]
        except InputError as error:
            self.errors.append(str(error))
            return []

    def checked(self, root: Path) -> "Listing":
        """Return this listing, or raise `InputError` if it has errors or is empty."""
        if self.errors:
            raise InputError("\n".join(abridged(self.errors)))
        if not self.entries:
            raise InputError("\n".join([f"{root}: no transcribed utterances", *self.notes]))
        return self

    @property
    def notes(self) -> tuple[str, ...]:
        return abridged(self.warnings)

    def splits_from(self, paths: Sequence[Folders]) -> list[str | None]:
        """The split that each recording's folders put it in, with a note of the folders that were held out."""
        splits = splits_of(paths)
        for split in ("dev", "test"):
            held_out = {path for path, found in zip(paths, splits, strict=True) if found == split}
            names = {name for path in held_out for name in path if named_split(name) == split}
            if names - {split}:
                self.split_notes.append(f"the {split} set is what lies in the folders named {first_few(names)}")
        return splits

    def speakers_from(self, files: Sequence[Path], paths: Sequence[Folders], rule: str) -> list[str | None]:
        """See `speakers_of`."""
        self.speakers_from_paths = True
        speakers, self.speaker_doubt = speakers_of(files, paths, rule)
        return speakers

    def doubts(self) -> list[str]:
        """Warnings about possible mistakes, for which no utterance is left out."""
        return [*abridged(self.unread), *self.similar_speaker_notes()]

    def similar_speaker_notes(self) -> list[str]:
        """A note on each set of speakers whose names differ only in letter case, punctuation or Unicode form."""
        groups = defaultdict[tuple[str, ...], dict[str, str]](dict)
        first_places = {entry.utterance.speaker: entry.text_place for entry in reversed(self.entries)}
        for name, place in first_places.items():
            plain = re.sub(r"[\W_]", lambda mark: mark[0] if is_spoken(mark[0]) else " ", normal(name).casefold())
            # A separator between two digits is kept, because 1-23 and 12-3 are different speakers.
            key = tuple(re.sub(r"(?<!\d) +| +(?!\d)", "", plain).split())
            groups[key][name] = place
        return [
            "these speakers count as different people, though their names differ only in letter case or punctuation: "
            + ", ".join(f"'{name}' ({place})" for name, place in sorted(group.items()))
            for key, group in groups.items()
            if key and len(group) > 1
        ]

    def spell_for(self, lexicon: object, language: str | None) -> None:
        """Take note of a corpus's options `lexicon` and `language`."""
        self.letters = lexicon == "letters"
        self.alphabet = IPA if lexicon == "ipa" else None
        self.language = language or {"spanish": "es", "spanish-american": "es", "cmudict": "en"}.get(str(lexicon))

    def utterances(self, lexicon: Lexicon | None, *splits: str | None) -> tuple[Utterance, ...]:
        """The utterances of these splits (by default all), their words spelt as in the lexicon if there is one."""
        # All are read together, so that every split gets the same spelling.
        if self._spelt is None or self._spelt[0] is not lexicon or len(self._spelt[1]) != len(self.entries):
            texts = [entry.text for entry in self.entries]
            if self.alphabet:
                self._spelt = lexicon, AsWritten(self.alphabet).tokens(texts)
            elif lexicon is None:
                self._spelt = lexicon, LowerCase(texts, self.letters, self.language).tokens()
            else:
                self._spelt = lexicon, Matcher(lexicon, self.language).tokens(texts)
            if not self.with_audio:
                warn_of_guesses(token for tokens in self._spelt[1] for token in tokens)
        return tuple(
            entry.utterance.saying(tokens)
            for entry, tokens in zip(self.entries, self._spelt[1], strict=True)
            if not splits or entry.split in splits
        )


def audio_key(utterance: Utterance) -> tuple[Path, tuple[float, float] | None, int | None]:
    """The file, span and channel. Two utterances with the same key are the same audio."""
    return utterance.audio, utterance.span, utterance.channel


def abridged(problems: Sequence[str], limit: int = 10) -> tuple[str, ...]:
    """The first problems, and then a line that counts the rest."""
    rest = [f"and {len(problems) - limit} more; `asrfeat check` lists them all"] if len(problems) > limit else []
    return (*problems[:limit], *rest)


def first_few(names: Iterable[str], limit: int = 8) -> str:
    """The first few names in sorted order, as a list for a message."""
    names = sorted(names)
    return ", ".join(names[:limit]) + (", ..." if len(names) > limit else "")
