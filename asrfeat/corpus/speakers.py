"""Inferring a recording's speaker from its path."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from asrfeat.corpus.split_names import Folders, named_split, plain_split, shared_depth
from asrfeat.errors import InputError

_NUMBER = r"[\s_.-]*(\d+[a-z]?|[a-d])"
# Names of folders that only hold files (STORE), or stand for a session (OCCASION), a group of people or one person.
STORE = re.compile(r"(wavs?|flacs?|mp3s?|audios?|sounds?|clips|speech|recordings|data|raw|files)([\s_-]*\d+k?)?", re.I)
OCCASION = re.compile(
    rf"(day|session|sess|ses|take|rec|recording|visit|task|block|week|trial|run|part|chapter|mic|list){_NUMBER}"
    r"|\d{4}[_.-]\d\d[_.-]\d\d|(pre|post)[\s_-]?(test)?",
    re.I,
)
GROUP = re.compile(rf"(fe)?males?|(wo)?men|[fm]|adults?|children|(dr|group|site|region|dialect){_NUMBER}", re.I)
PERSON = re.compile(r"(speaker|spkr?|talker|participant|subject|subj|reader|informant|[fm])[\s_.-]*\d+", re.I)
PERSON_IN_NAME = re.compile(rf"({PERSON.pattern})[\s_-]", re.I)
NAME_AND_OCCASION = re.compile(rf"(.+?)[\s_.-]({OCCASION.pattern})", re.I)
ADVICE = "say which with corpus.speaker=N, for the Nth folder from the top, or with a pattern for the path"


class Speakers(NamedTuple):
    """The speakers of some recordings.

    Attributes:
        names: each recording's speaker, or None where no folder names one.
        doubt: why the names may not stand for people. Unless it is empty, the corpus may not be split by speaker.
    """

    names: list[str | None]
    doubt: str = ""


def speakers_of(files: Sequence[Path], paths: Sequence[Folders], rule: str = "auto") -> Speakers:
    """`paths` are the folders of each file, and `rule` is corpus.speaker: auto, a folder's number, or a pattern."""
    paths = [tuple(unicodedata.normalize("NFC", name) for name in path) for path in paths]
    if rule != "auto":
        return Speakers([_by_rule(rule, file, path) for file, path in zip(files, paths, strict=True)])
    candidates = {path: _candidates(path) for path in dict.fromkeys(paths)}
    shallowest = min(map(len, candidates.values()), default=0)
    shared = max(0, min(shared_depth(candidates.values()), shallowest - 1))
    candidates = {path: _narrowed(names[shared:]) for path, names in candidates.items()}

    codes = [match[1] if (match := PERSON_IN_NAME.match(file.stem)) else None for file in files]
    if len(set(candidates.values())) == 1 and all(codes) and len(set(codes)) > 1:  # as in wav/f01_story.flac
        return Speakers(codes)

    # Where two paths end in the same name, the whole path is used: ann/story and bob/story are different speakers.
    by_last_name = defaultdict(set)
    for names in candidates.values():
        by_last_name[names[-1:]].add(names)
    chosen = {}
    for path, names in candidates.items():
        is_ambiguous = len(by_last_name[names[-1:]]) > 1
        chosen[path] = "-".join(names if is_ambiguous else names[-1:]) or _holding_folder(path)
    return Speakers([chosen[path] for path in paths], _doubt(candidates))


def _doubt(candidates: dict[Folders, Folders]) -> str:
    """Why the speakers are unclear, or "". `candidates` maps each path to those of its folders that may be a person."""
    occasions = [path for path, names in candidates.items() if not names and any(map(OCCASION.fullmatch, path))]
    if len(occasions) > 1:
        named = " and ".join("/".join(path) for path in occasions[:2])
        return f"the folders {named} seem to be occasions, which the same people may speak in; {ADVICE}"
    for path, names in candidates.items():
        if len(names) > 1:
            return f"the speaker of {'/'.join(path)} may be {' or '.join(names)}; {ADVICE}"
    return ""


def _candidates(path: Folders) -> Folders:
    """The folders that may name a person. Of f01/f01_day0/wav, and of f01_day0 alone, that is f01."""
    names: list[str] = []
    for name in path:
        if plain_split(name) or STORE.fullmatch(name) or OCCASION.fullmatch(name):
            continue
        if names and not GROUP.fullmatch(names[-1]) and re.match(rf"{re.escape(names[-1])}([\s_.-]|$)", name):
            continue  # it repeats the person above it
        person = PERSON_IN_NAME.match(name) or NAME_AND_OCCASION.fullmatch(name)
        names.append(person[1] if person else name)
    return tuple(names)


def _narrowed(names: Folders) -> Folders:
    """The one name that is like a speaker's code, or else the names without the groups and splits above the last."""
    people = tuple(filter(PERSON.fullmatch, names))
    if len(people) == 1:
        return people
    return (*(name for name in names[:-1] if not (GROUP.fullmatch(name) or named_split(name))), *names[-1:])


def _holding_folder(path: Folders) -> str | None:
    return path[-1] if path and not plain_split(path[-1]) else None


def _by_rule(rule: str, file: Path, path: Folders) -> str:
    if re.fullmatch(r"-?[1-9]\d*", rule):
        number = int(rule)
        names = [name for name in path if not plain_split(name)]
        if abs(number) > len(names):
            raise InputError(f"corpus.speaker={rule}: {file} lies in only {len(names)} folder(s) of the corpus")
        return names[number - 1 if number > 0 else number]
    try:
        pattern = re.compile(rule)
    except re.error as error:
        raise InputError(f"corpus.speaker={rule}: is no regular expression ({error})") from None
    if pattern.groups != 1:
        raise InputError(f"corpus.speaker={rule}: give auto, a folder's number, or a pattern with one group")
    relative = "/".join([*path, unicodedata.normalize("NFC", file.name)])
    if not ((match := pattern.search(relative)) and match[1]):
        raise InputError(f"corpus.speaker={rule}: finds no speaker in {relative}")
    return match[1]
