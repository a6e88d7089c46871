"""Language models in the ARPA text format."""

import logging
import math
import re
from collections import Counter
from pathlib import Path

from asrfeat.errors import InputError
from asrfeat.formats.atomic import atomic_file
from asrfeat.formats.text import read_lines
from asrfeat.language.bigram import END, START, Bigram

LN10 = math.log(10)
NEVER = -99.0  # the format's stand-in for log10(0)
EDGES = {"!ENTER": START, "!EXIT": END, "<S>": START, "</S>": END}

log = logging.getLogger(__name__)


def read_arpa(path: str | Path, encoding: str | None = None) -> Bigram:
    """Read a model of any order as a bigram, with a warning if that leaves out longer n-grams."""
    path = Path(path)
    lines = read_lines(path, encoding)
    marks = [i for i, (_, text) in enumerate(lines) if text == "\\data\\"]  # prose above it may mention the mark
    if not marks:
        raise InputError(f"{path}: not an ARPA language model: it has no line '\\data\\'")

    model = Bigram({}, {}, {})
    declared: dict[int, int] = {}
    found: Counter[int] = Counter()
    order = 0
    for number, text in lines[marks[-1] + 1 :]:
        if text == "\\end\\":
            break
        if section := re.fullmatch(r"\\([1-9]\d?)-grams:", text):
            order = int(section[1])
        elif order:
            found[order] += 1
            if order <= 2:
                _add(model, order, text.split(), f"{path}:{number}")
        elif size := re.fullmatch(r"ngram\s+(\d\d?)\s*=\s*(\d{1,18})", text):
            declared[int(size[1])] = int(size[2])
        else:
            raise InputError(f"{path}:{number}: expected 'ngram N=COUNT' or '\\1-grams:', not '{text[:40]}'")
    else:
        raise InputError(f"{path}: the file is cut short: it has no line '\\end\\'")

    for order in sorted(declared.keys() | found.keys()):
        if found[order] != declared.get(order, 0):
            raise InputError(f"{path}: {declared.get(order, 0)} {order}-grams are declared but {found[order]} listed")
    if END not in model.unigrams:
        raise InputError(f"{path}: no unigram for {END} or !EXIT, so no sentence could end")
    if max(found) > 2:
        log.warning("%s is a %d-gram model; only its unigrams and bigrams are used", path, max(found))
    model.backoffs.setdefault(START, 0.0)
    return model


def _add(model: Bigram, order: int, fields: list[str], where: str) -> None:
    if len(fields) not in (order + 1, order + 2):
        raise InputError(f"{where}: expected a log probability, {order} word(s) and perhaps a back-off weight")
    score, *backoff = (_natural_log(field, where) for field in (fields[0], *fields[order + 1 :]))
    if score > 1e-4:
        raise InputError(f"{where}: {fields[0]} is above 0, so it is not a log probability")
    words = [EDGES.get(word, word) for word in fields[1 : order + 1]]
    if order == 1:
        if words[0] in model.unigrams:
            raise InputError(f"{where}: '{fields[1]}' is listed twice")
        if words[0] != START:
            model.unigrams[words[0]] = score
        if backoff and words[0] != END:
            model.backoffs[words[0]] = backoff[0]
        return
    for word in words:
        if word not in model.unigrams and word not in (START, END):
            raise InputError(f"{where}: '{word}' is in a bigram but not among the unigrams")
    if words[0] != END and words[1] != START:  # some tools count across sentences
        model.bigrams.setdefault(words[0], {})[words[1]] = score


def _natural_log(field: str, where: str) -> float:
    try:
        value = float(field.replace(",", "."))  # a tool run under a locale with decimal commas
    except ValueError:
        value = math.nan
    if not value < -NEVER:
        raise InputError(f"{where}: '{field}' is not a base-10 logarithm")
    return max(value, NEVER) * LN10


def write_arpa(path: str | Path, bigram: Bigram) -> None:
    def log10(value: float) -> str:
        return f"{max(value / LN10, NEVER):.7f}"

    unigrams = [
        f"{log10(score)}\t{word}" + (f"\t{log10(bigram.backoffs[word])}" if word in bigram.backoffs else "")
        for word, score in {START: -math.inf, **bigram.unigrams}.items()
    ]
    bigrams = [
        f"{log10(score)}\t{history} {word}"
        for history, followers in bigram.bigrams.items()
        for word, score in followers.items()
    ]
    header = ["\\data\\", f"ngram 1={len(unigrams)}", f"ngram 2={len(bigrams)}"]
    lines = [*header, "", "\\1-grams:", *unigrams, "", "\\2-grams:", *bigrams, "", "\\end\\", ""]
    with atomic_file(Path(path), "wb") as file:
        file.write("\n".join(lines).encode())
