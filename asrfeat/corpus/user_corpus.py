"""Turn the listing of a user's own recordings into a corpus: choose its lexicon, missing splits and sample rate."""

import math
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated

from annotated_types import Interval

from asrfeat.corpus.listing import Listing, first_few
from asrfeat.corpus.records import Corpus, Gender, Utterance
from asrfeat.corpus.splits import Part, by_speaker, by_utterance, carve_dev
from asrfeat.corpus.vocabulary import RULES, Vocabulary, WordChoice
from asrfeat.errors import InputError
from asrfeat.formats.audio import audio_info
from asrfeat.language.arpabet import without_stress
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.lexicon_files import read_lexicon

SampleRate = Annotated[int, Interval(ge=4000, le=192_000)]
WIDEBAND = 16000  # speech has little above 8 kHz, and a wider band only thins out the filter bank
FILES_FOR_RATE = 15
PAUSES = frozenset({"sil", "sp", "spn", "pau", "<sil>", "<eps>", "<p:>", "h#"})
GENDER_WORDS: dict[str, Gender] = {
    **dict.fromkeys(("f", "female", "female_feminine", "woman"), "f"),
    **dict.fromkeys(("m", "male", "male_masculine", "man"), "m"),
}


def assemble(
    name: str,
    root: Path,
    listing: Listing,
    lexicon: str | Path | Lexicon | None,
    vocabulary: Vocabulary,
    split_seed: int,
    sample_rate: int | None,
    keep_stress: bool,
    encoding: str | None,
    language: str | None = None,
) -> Corpus:
    """Make a corpus from a listing. The arguments after `listing` are the corpus's options of the same names."""
    listing.checked(root)
    listing.spell_for(lexicon, language)
    given = lexicon if isinstance(lexicon, Lexicon) else given_lexicon(lexicon, root, keep_stress, encoding)
    if given is None and vocabulary == "lexicon":
        raise InputError("corpus.vocabulary=lexicon needs corpus.lexicon=FILE")
    train, dev, test, split_notes = _split(listing, given, root, split_seed)
    choice = WordChoice(vocabulary, given, str(lexicon) if lexicon in RULES else None)
    known, word_notes = choice.lexicon(train + dev, test)
    if not known:
        raise InputError(f"{root}: no word of the training transcripts has a pronunciation; try corpus.lexicon=letters")
    return Corpus(
        name,
        train,
        dev,
        test,
        known,
        sample_rate or _sample_rate(train),
        phone_map=phone_map(train + dev, known),
        notes=(*listing.notes, *listing.doubts(), *split_notes, *word_notes),
        word_choice=choice,
        dev_seed=None if any(entry.split == "dev" for entry in listing.entries) else split_seed,
        speaker_doubt=listing.speaker_doubt,
    )


def given_lexicon(
    lexicon: str | Path | None, root: Path, keep_stress: bool = False, encoding: str | None = None
) -> Lexicon | None:
    path = lexicon_file(lexicon, root)
    return None if path is None else read_lexicon(path, keep_stress=keep_stress, encoding=encoding)


def lexicon_file(lexicon: str | Path | None, root: Path) -> Path | None:
    """The file, if the option names one: relative to the working folder, or else to the corpus."""
    if lexicon is None or lexicon in ("cmudict", *RULES):
        return None
    for folder in (Path(), root if root.is_dir() else root.parent):
        if (path := folder / Path(lexicon).expanduser()).exists():
            return path
    choices = ", ".join(("cmudict", *RULES))
    raise InputError(f"{lexicon}: no such file; the choices for the lexicon are: {choices}, or a file's path")


def phone_map(utterances: Iterable[Utterance], lexicon: Lexicon) -> dict[str, str]:
    """Map the labels of the user's phone tiers to the lexicon's phones, ignoring letter case and stress marks."""
    phones = {phone.lower(): phone for phone in lexicon.phones} | dict.fromkeys(PAUSES, "sil")
    labels = {interval.label for u in utterances for interval in u.phone_times or ()} - set(lexicon.phones)
    return {label: phones[key] for label in sorted(labels) if (key := without_stress(label).lower()) in phones}


def gender(written: str) -> Gender | None:
    return GENDER_WORDS.get(unicodedata.normalize("NFKC", written).lower().strip(". "))


def valid_span(start: float, end: float) -> tuple[float, float]:
    if not 0 <= start < end:
        raise InputError(f"the span {start:g} to {end:g} s is empty or starts before 0")
    return start, end


def _split(listing: Listing, lexicon: Lexicon | None, root: Path, seed: int) -> tuple[Part, Part, Part, list[str]]:
    """Train, dev and test, and notes for the user. A split that the files do not give is held out from training."""
    train, dev, test, rest = (
        tuple(sorted(listing.utterances(lexicon, split), key=lambda u: u.id))
        for split in ("train", "dev", "test", None)
    )
    notes = list(listing.split_notes)
    if train and rest:
        notes.append(f"{len(rest)} utterances are in no split and are left out: {first_few(u.id for u in rest)}")
    train = train or rest
    if not train:
        raise InputError(f"{root}: all the utterances are in a dev set or a test set, so none is left for training")
    if listing.speaker_doubt and not test:
        raise InputError(
            f"{root}: no test set is given, so some speakers must be held out, but {listing.speaker_doubt}"
        )
    if listing.speaker_doubt:
        notes.append(listing.speaker_doubt)
    if not test:
        several = len({u.speaker for u in train}) > 1
        train, test = by_speaker(train, seed) if several else by_utterance(train, seed)
        held = (
            f"speakers {first_few({u.speaker for u in test})}"
            if several
            else "a tenth of the only speaker's utterances"
        )
        notes.append(f"no test set is given, so it is {held} (corpus.split_seed={seed})")
        if not several and listing.speakers_from_paths:
            notes.append("all the speech is taken for one person's; if it is not, give corpus.speaker=")
    if not dev:
        train, dev = carve_dev(train, test, seed)
    if not (train and dev and test):
        raise InputError(
            f"{root}: train, dev and test need an utterance each, but have {len(train)}, {len(dev)} and {len(test)}"
        )
    return train, dev, test, notes


def _sample_rate(train: Sequence[Utterance]) -> int:
    """The commonest rate among a few files from all over the training set, and at most 16 kHz."""
    files = list(dict.fromkeys(u.audio for u in train))
    rates: Counter[int] = Counter()
    for path in files[:: math.ceil(len(files) / FILES_FOR_RATE)]:
        with suppress(InputError):  # the error is reported later, when the file's features are made
            rates[min(audio_info(path).rate, WIDEBAND)] += 1
    return max(sorted(rates), key=rates.__getitem__, default=WIDEBAND)
