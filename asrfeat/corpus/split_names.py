"""Inferring from the names of folders and tables which split they hold."""

import os
import re
from collections.abc import Callable, Iterable, Sequence
from itertools import takewhile
from pathlib import Path

SPLITS = {
    **dict.fromkeys(("train", "training"), "train"),
    **dict.fromkeys(("dev", "devel", "development", "val", "valid", "validation"), "dev"),
    **dict.fromkeys(("test", "tests", "testing", "tst", "eval", "evaluation", "heldout", "holdout"), "test"),
}
_AFFIX = "sets?|data|split|manifests?|files|audio|wavs?|list"
_PLAIN_NAME = re.compile(rf"(?:{_AFFIX})?({'|'.join(SPLITS)})(?:{_AFFIX})?")

Folders = tuple[str, ...]  # the names on the way from a corpus's top to a recording


def plain_split(name: str) -> str | None:
    """The split of a name that says nothing else, such as test, dev_set or TrainData."""
    match = _PLAIN_NAME.fullmatch(re.sub(r"[\s_.-]", "", name.lower()))
    return SPLITS[match[1]] if match else None


def named_split(name: str) -> str | None:
    """Like `plain_split`, but the split may be one word of a longer name, such as test-clean, an4_train or eval92."""
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)
    splits = {plain_split(word) for word in words} - {None}
    if len(splits) > 1:
        splits.discard("dev")  # "valid" also means checked, as in cv-valid-test
    return plain_split(name) or (splits.pop() if len(splits) == 1 else None)


def splits_of(paths: Sequence[Folders]) -> list[str | None]:
    """The split that each recording's folders put it in, or None.

    If plain names give both train and test, only they count, so test_noisy beside those two is in no split. A folder
    that holds all the recordings is ignored. So are names such as pre_test and post_test, which would leave nothing
    to train on, and a folder named training where nothing is held out.
    """
    shared = shared_depth(paths)

    def splits_by(split_named: Callable[[str], str | None]) -> list[str | None]:
        by_folders = {path: next(filter(None, map(split_named, path[shared:])), None) for path in set(paths)}
        return [by_folders[path] for path in paths]

    plain = splits_by(plain_split)
    named = splits_by(named_split)
    if {"train", "test"} <= set(plain):
        return plain
    if {"dev", "test"} & set(named) and {"train", None} & set(named):
        return named
    if {"dev", "test"} & set(plain):
        return plain
    return ["train" if path and SPLITS.get(path[0].lower()) == "train" else None for path in paths]


def shared_depth(paths: Iterable[Folders]) -> int:
    """How many folders all the paths begin with."""
    levels = zip(*set(paths), strict=False)
    return len(list(takewhile(lambda names: len(set(names)) == 1, levels)))


def folders_of(files: Sequence[Path], top: Path) -> list[Folders]:
    """The folders that lead to each file from `top`, or from the file system's root if some files lie elsewhere."""
    folders = [Path(os.path.normpath(file.absolute())).parent for file in files]
    top = Path(os.path.normpath(top.absolute()))
    inside = all(folder.is_relative_to(top) for folder in set(folders))
    return [folder.parts[len(top.parts) if inside else 1 :] for folder in folders]
