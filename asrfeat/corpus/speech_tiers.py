"""Which tiers of a transcript are speech, and whose."""

import re
from collections import defaultdict
from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from asrfeat.errors import InputError
from asrfeat.formats.timed_text import Tier

ALIGNED_TIER = re.compile(r"(?:(.+?)\s*-\s*)?(word|phone)(?:s|mes?)?", re.IGNORECASE)
TEXT_TIER = re.compile(
    r"(utterance|sentence|transcript|transcription|text|speech|phrase|ort\w*|tx|txt|trs|default)s?|", re.IGNORECASE
)
# A word in the name of a tier that is not speech. The short ones are Toolbox's and FLEx's.
_REMARK = re.compile(
    r"notes?|comments?|remarks?|trans(lation|l)s?|tradu(ction|cción|ção)|übersetzung|gloss(es)?|syllables?|tones?"
    r"|morph\w*|gestures?|codes?|coding|events?|noises?|style|speakers|gls|segnum|refs?",
    re.IGNORECASE,
)
_REMARK_TYPES = ("ft", "fte", "ge", "mb", "ps", "pos", "nt", "lit")  # these could be initials, except before an @
OPTION = "--text-tier or corpus.text_tier="


def speech_tiers(path: Path, tiers: Sequence[Tier], wanted: Sequence[str] = ()) -> list[Tier]:
    """The tiers that are speech, each with its speaker if the file names one. `wanted` has names or patterns."""
    filled = [tier._replace(speaker=_speaker(tier)) for tier in tiers if tier.turns]
    if wanted:
        if not any(_is_wanted(tier.name, wanted) for tier in tiers):
            raise InputError(f"{path}: has no tier {' or '.join(wanted)}; its tiers are: {_names(tiers)}")
        return [tier for tier in filled if _is_wanted(tier.name, wanted)]
    candidates = {tier.name: tier for tier in filled if not _is_remark(tier)}
    parent_names = {tier.name: tier.parent for tier in tiers}
    by_speaker = defaultdict(list)
    for tier in filled:
        parent = candidates.get(tier.parent or "")
        # Below a tier that is empty or only numbers the utterances, a dependent tier may be the transcript.
        is_deep = parent_names.get(tier.parent or "") is not None
        if tier.name in candidates and not is_deep and (parent is None or _is_numbering(parent)):
            by_speaker[tier.speaker or tier.parent or tier.name].append(tier)
    parents = {tier.parent for speaker_tiers in by_speaker.values() for tier in speaker_tiers}
    chosen = []
    for speaker, speaker_tiers in by_speaker.items():
        childless = [tier for tier in speaker_tiers if tier.name not in parents]
        aligned = [tier for tier in childless if ALIGNED_TIER.fullmatch(tier.name)]
        named_after_speaker = [tier for tier in childless if tier.name == speaker]
        likely = named_after_speaker or list(filter(_is_text, childless)) or aligned or childless
        if len(likely) > 1 and likely != aligned:
            raise InputError(f"{path}: which of the tiers {_names(likely)} is speech? Name it with {OPTION}")
        chosen += likely
    if filled and not chosen:
        raise InputError(f"{path}: none of the tiers {_names(filled)} seems to be speech; name one with {OPTION}")
    return chosen


def _speaker(tier: Tier) -> str:
    return tier.speaker or (tier.name.rpartition("@")[2].strip() if "@" in tier.name else "")


def _words(tier: Tier) -> list[str]:
    """The words of a tier's name, without the speaker after an @."""
    return re.findall(r"[^\W\d_]+", tier.name.partition("@")[0])


def _is_remark(tier: Tier) -> bool:
    is_short_type = "@" in tier.name and tier.name.partition("@")[0].lower() in _REMARK_TYPES
    return is_short_type or any(map(_REMARK.fullmatch, _words(tier)))


def _is_text(tier: Tier) -> bool:
    return any(map(TEXT_TIER.fullmatch, _words(tier)))


def _is_numbering(tier: Tier) -> bool:
    """Whether its annotations only number the utterances, as "story.001" does."""
    return all(re.fullmatch(r"\S*\d", turn.text) for turn in tier.turns)


def _is_wanted(name: str, wanted: Sequence[str]) -> bool:
    """The name "tx" also stands for "tx@Ann"."""
    forms = name.casefold(), name.partition("@")[0].casefold()
    return any(form == pattern or fnmatchcase(form, pattern) for form in forms for pattern in map(str.casefold, wanted))


def _names(tiers: Sequence[Tier]) -> str:
    return ", ".join(f"'{tier.name}'" for tier in tiers[:20])
