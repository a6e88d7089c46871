"""Hold out about a tenth of a corpus. The choice depends only on names and the seed, never on the order of files."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

from asrfeat.corpus.records import Corpus, Gender, Utterance
from asrfeat.errors import InputError

Part = tuple[Utterance, ...]
SPEAKERS_FOR_BOTH_GENDERS = 6  # with fewer, one speaker of each gender is too much to give up


def by_speaker(utterances: Sequence[Utterance], seed: int = 0) -> tuple[Part, Part]:
    """The kept and the held-out utterances: a tenth of the speakers of each gender, and at least one."""
    sizes = Counter(u.speaker for u in utterances)
    gender = dict(sorted((u.speaker, u.gender) for u in utterances if u.gender))
    # A speaker who has most of the utterances is ranked last, and so stays in training.
    ranked = sorted(sizes, key=lambda speaker: (2 * sizes[speaker] > len(utterances), _rank(speaker, seed)))
    groups: dict[Gender | None, list[str]] = defaultdict(list)
    for speaker in ranked:
        groups[gender.get(speaker) if len(ranked) >= SPEAKERS_FOR_BOTH_GENDERS else None].append(speaker)
    held = {speaker for group in groups.values() for speaker in _tenth(group)}
    return tuple(u for u in utterances if u.speaker not in held), tuple(u for u in utterances if u.speaker in held)


def by_utterance(utterances: Sequence[Utterance], seed: int = 0) -> tuple[Part, Part]:
    """The kept and the held-out utterances: a tenth of them, spread evenly over the speakers."""
    ranked = [u.id for u in sorted(utterances, key=lambda u: (u.speaker, _rank(u.id, seed)))]
    held = set(ranked[5::10] or _tenth(ranked))
    return tuple(u for u in utterances if u.id not in held), tuple(u for u in utterances if u.id in held)


def carve_dev(train: Sequence[Utterance], test: Sequence[Utterance], seed: int = 0) -> tuple[Part, Part]:
    """Hold dev out from train: by speaker if most test utterances are of unseen speakers, otherwise by utterance."""
    if _mostly_unseen_speakers(train, test) and len({u.speaker for u in train}) > 2:
        return by_speaker(train, seed)
    return by_utterance(train, seed)


def fold(corpus: Corpus, number: int, count: int) -> Corpus:
    """One of `count` new splits of all the utterances. Each utterance is in the test set of exactly one.

    Where the corpus tests on unseen speakers, so does every fold, with the genders spread evenly. Otherwise utterances
    of one text stay together.
    """
    utterances = corpus.train + corpus.dev + corpus.test
    by_speakers = _mostly_unseen_speakers(corpus.train, corpus.test)
    if corpus.speaker_doubt:
        raise InputError(f"folds={count} divides the corpus by speaker, but {corpus.speaker_doubt}")
    keys = [u.speaker if by_speakers else " ".join(u.words) for u in utterances]
    gender = dict(sorted((u.speaker, u.gender) for u in utterances if u.gender and by_speakers))
    ranked = sorted(set(keys), key=lambda key: (gender.get(key, ""), _rank(key, 0)))
    if len(ranked) < count:
        units = "speakers" if by_speakers else "texts"
        raise InputError(f"folds={count}: {corpus.name} has only {len(ranked)} {units}")
    held = set(ranked[number::count])
    rest = [u for u, key in zip(utterances, keys, strict=True) if key not in held]
    test = [u for u, key in zip(utterances, keys, strict=True) if key in held]
    train, dev = carve_dev(rest, test)
    return resplit(replace(corpus, dev_seed=0), train, dev, tuple(test))


def resplit(corpus: Corpus, train: Part, dev: Part, test: Part) -> Corpus:
    """The corpus with other splits, and with the vocabulary that corpus.vocabulary gives for them."""
    changed = replace(corpus, train=train, dev=dev, test=test)
    if corpus.word_choice is None:
        return changed
    _, old_notes = corpus.word_choice.lexicon(corpus.train + corpus.dev, corpus.test)
    lexicon, new_notes = corpus.word_choice.lexicon(train + dev, test)
    other_notes = [note for note in corpus.notes if note not in old_notes]
    return replace(changed, lexicon=lexicon, notes=(*other_notes, *new_notes))


def _mostly_unseen_speakers(train: Sequence[Utterance], test: Sequence[Utterance]) -> bool:
    speakers = {u.speaker for u in train}
    return 2 * sum(u.speaker not in speakers for u in test) >= len(test)


def _tenth(names: list[str]) -> list[str]:
    return names[: max(1, round(len(names) / 10))] if len(names) > 1 else []


def _rank(name: str, seed: int) -> bytes:
    return hashlib.sha256(f"{seed} {name}".encode(errors="replace")).digest()
