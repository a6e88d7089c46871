"""Hold out about a tenth of a corpus. The choice depends only on names and the seed, never on the order of files."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Sequence

from asrfeat.corpus.records import Gender, Utterance

Part = tuple[Utterance, ...]
SPEAKERS_FOR_BOTH_GENDERS = 6  # with fewer, one speaker of each gender is too much to give up


def by_speaker(utterances: Sequence[Utterance], seed: int = 0) -> tuple[Part, Part]:
    """The kept and the held-out utterances: a tenth of the speakers of each gender, and at least one."""
    sizes = Counter(u.speaker for u in utterances)
    gender = dict(sorted((u.speaker, u.gender) for u in utterances if u.gender))
    # Someone who says most of the corpus comes last, and so stays in training.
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
    """Train and dev, with dev standing to train as test does: of unseen speakers if most test speakers are unseen."""
    speakers = {u.speaker for u in train}
    unseen = 2 * sum(u.speaker not in speakers for u in test) >= len(test)
    return by_speaker(train, seed) if unseen and len(speakers) > 2 else by_utterance(train, seed)


def _tenth(names: list[str]) -> list[str]:
    return names[: max(1, round(len(names) / 10))] if len(names) > 1 else []


def _rank(name: str, seed: int) -> bytes:
    return hashlib.sha256(f"{seed} {name}".encode(errors="replace")).digest()
