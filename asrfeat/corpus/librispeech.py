"""LibriSpeech and Mini LibriSpeech: read audiobooks, in named subsets."""

from pathlib import Path
from typing import Literal

from asrfeat.corpus.download import Archive, data_folder, locate
from asrfeat.corpus.listing import Entry, Listing
from asrfeat.corpus.paths import audio_at, child, children, existing
from asrfeat.corpus.records import GENDERS, Corpus, Utterance
from asrfeat.corpus.splits import by_speaker
from asrfeat.corpus.user_corpus import given_lexicon
from asrfeat.corpus.vocabulary import WordChoice
from asrfeat.errors import InputError, unknown

SITE = "https://www.openslr.org/resources"
FOLDER = "LibriSpeech"
# Each subset's number at OpenSLR, and its archive's SHA-256 sum where torchaudio publishes one.
SUBSETS = {
    "train-clean-5": (31, None),
    "dev-clean-2": (31, None),
    "dev-clean": (12, "76f87d090650617fca0cac8f88b9416e0ebf80350acb97b343a85fa903728ab3"),
    "dev-other": (12, "12661c48e8c3fe1de2c1caa4c3e135193bfb1811584f11f569dd12645aa84365"),
    "test-clean": (12, "39fde525e59672dc6d1551919b1478f724438a95aa55f874b576be21967e6c23"),
    "test-other": (12, "d09c181bba5cf717b3dee7d4d592af11a3ee3a09e08ae025c5506f6ebe961c29"),
    "train-clean-100": (12, "d4ddd1d5a6ab303066f14971d768ee43278a5f2a0aa43dc716b0e64ecbbbf6e2"),
    "train-clean-360": (12, "146a56496217e96c14334a160df97fffedd6e0a04e66b9c5af0d40be3c792ecf"),
    "train-other-500": (12, "ddb22f27f96ec163645d53215559df6aa36515f26e01dd70798188350adcb6d2"),
}
# With no subset named, the first of these that is present is read; failing that, Mini LibriSpeech is downloaded.
DEFAULTS = {
    "train": ("train-subset", "train-clean-5", "train-clean-100"),
    "test": ("test-subset", "test-clean", "dev-clean-2"),
}
MINI = {"train": "train-clean-5", "test": "dev-clean-2"}

Subsets = str | list[str] | None


def read_librispeech(
    root: Path | None = None,
    train: Subsets = None,
    dev: Subsets = None,
    test: Subsets = None,
    vocabulary: Literal["train", "closed", "lexicon"] = "train",
    lexicon: Path | None = None,
) -> Corpus:
    folder = data_folder() / FOLDER if root is None else existing(root, "librispeech")
    if (folder / FOLDER).is_dir():
        folder /= FOLDER
    chosen = {split: _names(folder, split, names) for split, names in (("train", train), ("dev", dev), ("test", test))}
    all_names = [name for names in chosen.values() for name in names]
    if twice := [name for name in all_names if all_names.count(name) > 1]:
        raise InputError(f"the subset {twice[0]} is used more than once among corpus.train, corpus.dev and corpus.test")
    given = given_lexicon(lexicon, folder)
    if given is None and vocabulary == "lexicon":
        raise InputError("corpus.vocabulary=lexicon needs corpus.lexicon=FILE")
    listing = Listing()
    for split, names in chosen.items():
        for name in names:
            if not (folder / name).is_dir():
                number, sha256 = SUBSETS[name]
                locate(root, FOLDER, name, Archive(f"{name}.tar.gz", f"{SITE}/{number}/{name}.tar.gz", sha256))
            _list_subset(listing, folder / name, split)
    listing.checked(folder)

    parts = {split: listing.utterances(given, split) for split in chosen}
    if not chosen["dev"]:
        parts["train"], parts["dev"] = by_speaker(parts["train"])
    for split, utterances in parts.items():
        if not utterances:
            raise InputError(f"{folder}: no utterances for {split} in {', '.join(chosen[split] or chosen['train'])}")
    choice = WordChoice(vocabulary, given)
    known, notes = choice.lexicon(parts["train"] + parts["dev"], parts["test"])
    subsets = "; ".join(f"{split} is {' + '.join(names)}" for split, names in chosen.items() if names)
    notes = (subsets, *listing.notes, *notes)
    return Corpus(
        "librispeech", parts["train"], parts["dev"], parts["test"], known, 16000, notes=notes, word_choice=choice
    )


def list_librispeech(root: Path) -> Listing:
    """Everything under the LibriSpeech folder, or under one subset's folder."""
    listing = Listing()
    for subset in [root, *children(root)]:
        _list_subset(listing, subset, None)
    return listing


def _names(folder: Path, split: str, names: Subsets) -> list[str]:
    present = [path.name for path in children(folder) if path.is_dir()]
    if not names:
        if split not in MINI:
            return []
        return [next((name for name in DEFAULTS[split] if name in present), MINI[split])]
    names = [names] if isinstance(names, str) else names
    for name in names:
        if name not in SUBSETS and name not in present:
            raise unknown("LibriSpeech subset", name, {*SUBSETS, *present})
    return names


def _list_subset(listing: Listing, subset: Path, split: str | None) -> None:
    transcripts = sorted(subset.glob("*/*/[!.]*.trans.txt"))
    table = child(subset.parent, "speakers.txt") if transcripts else None
    rows = [line.split("|") for _, line in listing.lines(table) if not line.startswith(";")] if table else []
    genders = {row[0].strip(): GENDERS.get(row[1].strip().lower()) for row in rows if len(row) > 1}
    for path in transcripts:
        speaker = path.parent.parent.name
        chapter = path.parent.name
        for place, line in listing.lines(path):
            name = line.split()[0]
            utterance = Utterance(
                name, audio_at(path.parent / name), (), speaker, genders.get(speaker), session=chapter
            )
            listing.add(Entry(utterance, line.removeprefix(name), place, place, split))
