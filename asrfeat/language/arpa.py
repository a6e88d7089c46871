"""Language models in the ARPA text format."""

import logging
import math
import re
import unicodedata
from collections import Counter, defaultdict
from contextlib import closing, suppress
from itertools import pairwise
from pathlib import Path

import numpy as np

from asrfeat.errors import InputError
from asrfeat.formats.large_text import Fields, compressing, read_fields
from asrfeat.kernels.cpu.fields import decimals, look_up, split, table_lines
from asrfeat.kernels.cpu.ngrams import END_ID, START_ID
from asrfeat.kernels.ragged import offsets
from asrfeat.language.iarpa import interpolated
from asrfeat.language.ngram import END, START, Ngram, Section
from asrfeat.runtime.progress import progress

LINES_AT_ONCE = 1 << 18
LN10 = math.log(10)
NEVER = -99.0  # the format's stand-in for log10(0)
KENLM_BINARY = b"mmap lm "  # how such a file begins
EDGES = {"!ENTER": START, "!EXIT": END, "<S>": START, "</S>": END}

log = logging.getLogger(__name__)


def read_ngram(path: str | Path, encoding: str | None = None) -> Ngram:
    """A model of any order, from a file that is plain or compressed."""
    _refuse_kenlm_binary(Path(path))
    words, sections = _Reader(Path(path)).read(encoding)
    try:
        return Ngram.of(words, sections)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _refuse_kenlm_binary(path: Path) -> None:
    with suppress(OSError):  # the reader names what is wrong with the path
        if path.is_file():
            with path.open("rb") as file:
                if file.read(len(KENLM_BINARY)) == KENLM_BINARY:
                    raise InputError(
                        f"{path}: is a binary KenLM file, which only KenLM can read; give the ARPA file that it was "
                        "built from, plain or compressed"
                    )


def write_ngram(path: str | Path, ngram: Ngram) -> None:
    """Compressed if the name ends in .gz, .xz or .bz2."""
    spelt = [word.encode() for word in ngram.words]
    grams = ngram.grams
    spans = list(pairwise(ngram.bounds))
    if spaced := [word for word in spelt if len(word.split()) != 1]:
        raise InputError(f"{path}: the word '{spaced[0].decode()}' cannot be written, as spaces divide the fields")
    spellings = np.frombuffer(b"".join(spelt), np.uint8), offsets([len(word) for word in spelt])
    with compressing(path) as file, progress(f"writing {Path(path).name}", len(grams.word)) as advance:
        counts = "".join(f"ngram {length}={end - begin}\n" for length, (begin, end) in enumerate(spans, 1))
        file.write(f"\\data\\\n{counts}".encode())
        for length, (begin, end) in enumerate(spans, 1):
            file.write(f"\n\\{length}-grams:\n".encode())
            for low in range(begin, end, LINES_AT_ONCE):
                nodes = np.arange(low, min(low + LINES_AT_ONCE, end), dtype=np.int32)
                backoff = grams.backoff[nodes] if length < ngram.order else np.zeros(len(nodes))
                log10_score = _as_log10(grams.score[nodes])
                log10_backoff = _as_log10(backoff)
                words = np.empty((len(nodes), length), np.int32)
                for place in reversed(range(length)):
                    words[:, place] = grams.word[nodes]
                    nodes[:] = np.searchsorted(grams.first, nodes, "right") - 1  # their parents
                file.write(table_lines(log10_score, words, log10_backoff, *spellings).data)
                advance(len(words))
        file.write(b"\n\\end\\\n")


def _as_log10(natural_logs: np.ndarray) -> np.ndarray:
    return (natural_logs.astype(np.float64) / LN10).clip(NEVER, -NEVER)


def read_arpa(path: str | Path, encoding: str | None = None) -> Ngram:
    """Read a model of any order as a bigram, with a warning if that leaves out longer n-grams."""
    return _as_bigram(read_ngram(path, encoding), path)


class _Reader:
    """Python reads the header, the marks and the spellings of the unigrams. All else is arrays."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.length: int | None = None  # of the n-grams that are being read; 0 in the header
        self.is_iarpa = False
        self.declared = dict[int, int]()
        self.found = Counter[int]()
        self.parts = defaultdict[int, list[Section]](list)
        self.number = {START: START_ID, END: END_ID}
        self.listed = set[str]()
        self.by_hash = dict[int, int]()

    def read(self, encoding: str | None) -> tuple[list[str], list[Section]]:
        with closing(read_fields(self.path, encoding)) as blocks:
            if not any(map(self._block, blocks)):
                if self.length is None:
                    raise InputError(f"{self.path}: not an ARPA language model: it has no line '\\data\\'")
                raise InputError(f"{self.path}: the file is cut short: it has no line '\\end\\'")
        for length in sorted(self.declared.keys() | self.found.keys()):
            if (found := self.found[length]) != (declared := self.declared.get(length, 0)):
                raise InputError(f"{self.path}: {declared} {length}-grams are declared but {found} listed")
        if END not in self.listed:
            raise InputError(f"{self.path}: no unigram for {END} or !EXIT, so no sentence could end")
        if gaps := [length for length in range(1, max(self.found)) if not self.found[length]]:
            raise InputError(f"{self.path}: has {max(self.found)}-grams but no {gaps[0]}-grams")
        if START not in self.listed:
            self.parts[1].append(Section(np.array([[START_ID]], np.int32), np.array([NEVER * LN10]), np.zeros(1)))
        joined = (zip(*self.parts.pop(length), strict=True) for length in sorted(self.parts))
        sections = [Section(*map(np.concatenate, columns)) for columns in joined]
        return list(self.number), interpolated(sections) if self.is_iarpa else sections

    def _block(self, fields: Fields) -> bool:
        """Read one block of the file, and return whether the model ends in it."""
        lines = fields.lines()
        line = 0
        if self.length is None and len(lines) > 1:
            self.is_iarpa |= fields.spelling(0) == "iARPA"
        marks = np.flatnonzero(fields.text[fields.start[lines[:-1]]] == ord("\\")).tolist()
        for mark in [*marks, len(lines) - 1]:
            for header_line in range(line, mark) if self.length == 0 else ():
                self._header(*self._line(fields, lines[header_line : header_line + 2]))
            if self.length and mark > line:
                self._rows(self.length, fields, lines[line : mark + 1])
            if (line := mark + 1) < len(lines):
                text, where = self._line(fields, lines[mark : mark + 2])
                if text == "\\data\\" and not self.length:
                    self.length = 0
                    self.declared = {}
                elif self.length is None:  # prose may come first
                    continue
                elif text == "\\end\\":
                    return True
                elif section := re.fullmatch(r"\\([1-9]\d?)-grams:", text):
                    self.length = int(section[1])
                else:
                    raise InputError(f"{where}: expected '\\N-grams:' or '\\end\\', not '{text[:40]}'")
        return False

    def _line(self, fields: Fields, span: np.ndarray) -> tuple[str, str]:
        return " ".join(map(fields.spelling, range(*span)[:40])), f"{self.path}:{fields.line[span[0]]}"

    def _header(self, text: str, where: str) -> None:
        if not (size := re.fullmatch(r"ngram\s+(\d\d?)\s*=\s*(\d{1,18})", text)):
            raise InputError(f"{where}: expected 'ngram N=COUNT' or '\\1-grams:', not '{text[:40]}'")
        self.declared[int(size[1])] = int(size[2])

    def _rows(self, length: int, fields: Fields, lines: np.ndarray) -> None:
        first = lines[:-1]
        extra = np.diff(lines) - length - 1

        def refuse(wrong: np.ndarray, places: np.ndarray, cause: str) -> None:
            for field in places[wrong][:1]:
                raise InputError(f"{self.path}:{fields.line[field]}: {cause.format(fields.spelling(field)[:40])}")

        def logarithms(places: np.ndarray) -> np.ndarray:
            values = decimals(fields.text, fields.start[places], fields.end[places])
            for odd in np.flatnonzero(np.isnan(values)):
                if fields.spelling(places[odd]).lower() not in ("-inf", "-infinity"):
                    break
                values[odd] = NEVER
            refuse(~(values < -NEVER), places, "'{}' is not a base-10 logarithm")
            return (values.clip(min=NEVER) * LN10).astype(np.float32)

        expected = f"expected a log probability, {length} word(s) and perhaps a back-off weight"
        refuse((extra < 0) | (extra > 1), first, expected)
        score = logarithms(first)
        backoff = np.zeros_like(score)
        refuse(score > 1e-4, first, "{} is above 0, so it is not a log probability")
        backoff[extra == 1] = logarithms(first[extra == 1] + length + 1)
        places = first[:, None] + np.arange(1, length + 1)
        if length == 1:
            self._add_words(fields, places[:, 0])
        words = self._numbers(fields.hash[places])
        kind = {2: "bigram", 3: "trigram"}.get(length, f"{length}-gram")
        refuse(words < 0, places, f"'{{}}' is in a {kind} but not among the unigrams")
        # Some tools count across sentences.
        within = ~((words[:, :-1] == END_ID) | (words[:, 1:] == START_ID)).any(1)
        self.parts[length].append(Section(words[within], score[within], backoff[within]))
        self.found[length] += len(first)

    def _add_words(self, fields: Fields, places: np.ndarray) -> None:
        for field in places.tolist():
            spelling = fields.spelling(field)
            word = EDGES.get(spelling, spelling)
            normal = unicodedata.normalize("NFC", word)
            word = word if normal in self.listed else normal  # a model may tell two forms apart
            if int(fields.hash[field]) in self.by_hash or (word in self.listed and word in (START, END)):
                raise InputError(f"{self.path}:{fields.line[field]}: '{spelling}' is listed twice")
            if word in self.listed:  # the form that came first took this one's spelling
                word = unicodedata.normalize("NFD", word)
            if word in self.listed:
                raise InputError(f"{self.path}:{fields.line[field]}: '{spelling}' is listed twice, in other forms")
            self.listed.add(word)
            self.by_hash[int(fields.hash[field])] = self.number.setdefault(word, len(self.number))

    def _numbers(self, hashes: np.ndarray) -> np.ndarray:
        """The number of the word that has each hash, or -1 if there is none."""
        edges = split(np.frombuffer(f"{START} {END}".encode(), np.uint8))[2].tolist()
        known = dict(zip(edges, (START_ID, END_ID), strict=True)) | self.by_hash
        numbers = look_up(np.fromiter(known, np.uint64), np.fromiter(known.values(), np.int32), hashes.ravel())
        return numbers.reshape(hashes.shape)


def write_arpa(path: str | Path, bigram: Ngram) -> None:
    """Write the unigrams and bigrams of a model, with a warning if that leaves out longer n-grams."""
    write_ngram(path, _as_bigram(bigram, path))


def _as_bigram(ngram: Ngram, path: str | Path) -> Ngram:
    if ngram.order > 2:
        log.warning("%s is a %d-gram model; only its unigrams and bigrams are used", path, ngram.order)
    return ngram.truncated(2)
