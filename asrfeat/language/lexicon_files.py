"""One reader for lexicons in CMUdict, Kaldi, Montreal Forced Aligner, HTK and TIMIT form."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from asrfeat.errors import InputError
from asrfeat.formats.text import read_lines
from asrfeat.language.arpabet import is_arpabet, without_stress
from asrfeat.language.lexicon import Lexicon

COMMENT = re.compile(r";;|##|[;#](\s|$)")  # CMUdict has the words ;SEMI-COLON and #HASH-MARK
NUMBER = re.compile(r"[-+]?(\d+([.,．]\d*)?|[.,．]\d+)([eE][-+]?\d+)?")
NOT_A_NUMBER = re.compile(r"NaN|-?[iI]nf(inity)?|[nN]/[aA]|#[A-Z/0]{3,}[!?]?")  # as spreadsheets write it
VARIANT = re.compile(r"(?<=.)\(\d+\)$")
DISAMBIGUATION = re.compile(r"#\d+")
POSITION = re.compile(r"(?<=.)_[BIES]$")
WORD_HEADINGS = {"word", "words", "entry", "headword", "orthography", "spelling", "grapheme", "graphemes", "token"}
PHONE_HEADINGS = {"phones", "phonemes", "pron", "pronunciation", "pronunciations", "transcription", "ipa", "arpabet"}


class _Row(NamedTuple):
    line: int
    word: str
    fields: list[str]


class Listed(NamedTuple):
    """A line of a lexicon, with its phones as they are written."""

    line: int
    word: str
    probability: float
    phones: list[str]


def read_lexicon(
    path: str | Path, keep_stress: bool = False, encoding: str | None = None, *, also: Sequence[Path] = ()
) -> Lexicon:
    """Read lines of the form `WORD[(2)] [[OUTPUT]] [PROBABILITY] PHONE...` or `word /phone.../`.

    Silence at either end of a pronunciation is dropped, since the recogniser adds its own. Words that are only silence
    become the lexicon's `silences`. The files in `also` go on where this one ends, as Sphinx's fillers do.
    """
    path = Path(path)
    listed = listed_pronunciations(path, encoding, also)
    inventory = Counter(phone for row in listed for phone in row.phones)
    units = {phone: phone for phone in inventory} if keep_stress else _unstressed(inventory)
    units |= {phone: phone.lower() for phone in inventory if phone.lower() in ("sil", "sp")}
    units["."] = ""  # a syllable boundary

    entries: dict[str, list[tuple[list[str], float]]] = {}
    silences = set()
    for row in listed:
        phones = [units[phone] for phone in row.phones if units[phone]]
        if not phones:
            raise InputError(f"{path}:{row.line}: '{row.word}' has no phones")
        if spoken := [i for i, phone in enumerate(phones) if phone not in ("sil", "sp")]:
            entries.setdefault(row.word, []).append((phones[spoken[0] : spoken[-1] + 1], row.probability))
        else:
            silences.add(row.word)
    if not entries:
        raise InputError(f"{path}: no pronunciations; expected lines such as 'GO G OW'")
    return Lexicon(entries, silences - entries.keys())


def listed_pronunciations(
    path: Path, encoding: str | None, also: Sequence[Path] = (), is_ipa: bool = False
) -> list[Listed]:
    """With `is_ipa`, a pronunciation need have no spaces."""
    lines = [(n, text) for file in (path, *also) for n, text in read_lines(file, encoding) if not COMMENT.match(text)]
    split = _splitter([text for _, text in lines[:: len(lines) // 1000 + 1]])
    rows = [_row(path, n, fields, is_ipa) for n, text in lines if (fields := split(text))]
    rows = _without_kaldi_marks(_without_heading(path, rows))
    # X-SAMPA has phones named 1 to 9, so a lone digit is a probability only where most lines have one.
    usually_weighted = sum(bool(row.fields and NUMBER.fullmatch(row.fields[0])) for row in rows) > 0.8 * len(rows)
    return [Listed(row.line, row.word, *_probability_and_phones(path, row, usually_weighted)) for row in rows]


def _splitter(lines: list[str]) -> Callable[[str], list[str]]:
    """How this file divides a line into the word and what follows it."""

    def cells(line: str, separator: str) -> list[str]:
        # Not the csv module: a quote that opens and never closes is X-SAMPA's stress mark.
        found = re.findall(rf' *"((?:[^"\t]|"")*)" *(?:[{separator}]|$)|([^{separator}]+)', line)
        filled = [cell for quoted, bare in found if (cell := (quoted.replace('""', '"') or bare).strip())]
        word, *rest = filled or [""]
        head = word.split()
        if len(head) > 1 and not (head[1].startswith("[") or NUMBER.fullmatch(head[1])):
            head = ["_".join(head)]  # a word may hold no space, in a transcript or a trn file
        return head + " ".join(rest).split() if rest else word.split()

    for separator in "\t,;|":
        # The comma of a decimal probability comes later than the first field.
        pattern = re.compile(r"[^\t]+\t" if separator == "\t" else rf"\S+ ?[{separator}]")
        if sum(bool(pattern.match(line)) for line in lines) > len(lines) / 2:
            return lambda line: cells(line, separator)
    return str.split


def _row(path: Path, line: int, fields: list[str], is_ipa: bool) -> _Row:
    word, *rest = fields
    if "#" in rest and all(map(is_arpabet, rest[: rest.index("#")])):  # elsewhere # may be a phone
        rest = rest[: rest.index("#")]
    joined = " ".join(rest)
    if len(joined) > 2 and joined[0] == joined[-1] == "/":
        word = re.sub(r"(?<=.)~\w+$", "", word)  # TIMIT's live~v and live~adj
        rest = joined[1:-1].split()
        is_unspaced = len(rest) == 1 and sum(unicodedata.category(c) == "Ll" for c in rest[0]) > 2
        if is_unspaced and not (is_ipa or rest[0].isascii()):
            raise InputError(f"{path}:{line}: the phones in {joined} must be separated by spaces")
    elif joined.startswith("[") and (output := re.match(r"\[[^\]]*\]\s", joined)):
        rest = joined[output.end() :].split()
    return _Row(line, VARIANT.sub("", _unquoted(word)), rest)


def _unquoted(word: str) -> str:
    """Undo HTK's quotes, backslashes and octal bytes."""
    if len(word) > 2 and word[0] == word[-1] == '"':
        word = word[1:-1]
    if "\\" not in word:
        return word
    escape = re.compile(rb"\\([0-3][0-7]{2})|\\(['\"\\])")
    data = escape.sub(lambda m: bytes([int(m[1], 8)]) if m[1] else m[2], word.encode())
    try:
        return unicodedata.normalize("NFC", data.decode())
    except UnicodeDecodeError:
        return data.decode("latin-1")


def _without_heading(path: Path, rows: list[_Row]) -> list[_Row]:
    """Skip a spreadsheet's column names and any title above them. A title alone might be an entry, so it is refused."""
    for i, row in enumerate(rows[:4]):
        if row.word.lower() in WORD_HEADINGS and PHONE_HEADINGS & {field.lower() for field in row.fields}:
            return rows[i + 1 :]
    sample = rows[1:1000]
    later = Counter(field for row in sample for field in row.fields)
    if len(sample) > 2 and later.total() > 1.5 * len(sample) and max(map(len, later)) <= 4:
        for field in rows[0].fields:
            if len(field) > 4 and field.isascii() and field.isalpha() and not later.keys() & set(rows[0].fields):
                raise InputError(f"{path}:{rows[0].line}: '{field}' is no phone; start a title with ';;;'")
    return rows


def _without_kaldi_marks(rows: list[_Row]) -> list[_Row]:
    """Undo what Kaldi's prepare_lang.sh adds: the word a second time, positions such as _B, and symbols such as #1."""
    repeated = [bool(row.fields) and VARIANT.sub("", row.fields[0]) == row.word for row in rows]
    if all(repeated) and any(len(row.word) > 1 for row in rows) and all(len(row.fields) > 1 for row in rows):
        rows = [row._replace(fields=row.fields[1:]) for row in rows]
    for row in rows:
        if len(row.fields) > 1 and DISAMBIGUATION.fullmatch(row.fields[-1]):
            row.fields.pop()
    positioned = sum(bool(row.fields) and row.fields[-1].endswith(("_E", "_S")) for row in rows)
    if positioned >= len(rows) / 2:
        rows = [row._replace(fields=[POSITION.sub("", field) for field in row.fields]) for row in rows]
    return rows


def _probability_and_phones(path: Path, row: _Row, usually_weighted: bool) -> tuple[float, list[str]]:
    fields = row.fields
    if not fields or not NUMBER.fullmatch(fields[0]):
        if fields and NOT_A_NUMBER.fullmatch(fields[0]):
            raise InputError(f"{path}:{row.line}: the probability of '{row.word}' is {fields[0]}, not a number")
        return 1.0, fields
    # Kaldi's lexiconp_silprob.txt and the Montreal Forced Aligner add three numbers about silence.
    columns = 4 if len(fields) > 4 and all(map(NUMBER.fullmatch, fields[:4])) else 1
    if not usually_weighted and columns == 1 and len(fields[0]) == 1:
        return 1.0, fields
    probability = float(re.sub("[,．]", ".", fields[0]))
    if not 0 < probability <= 1:
        raise InputError(
            f"{path}:{row.line}: the probability of '{row.word}' is {fields[0]}; it must be above 0 and at most 1"
        )
    return probability, fields[columns:]


def _unstressed(inventory: Counter[str]) -> dict[str, str]:
    """Each phone without its stress mark. Digits are stress only in ARPAbet: elsewhere they are tones or phones."""
    numbered = Counter({phone: count for phone, count in inventory.items() if phone[-1].isdigit()})
    arpabet = sum(count for phone, count in numbered.items() if is_arpabet(phone)) >= 0.9 * numbered.total()
    return {phone: re.sub(r'[ˈˌ]|^["%]+', "", without_stress(phone) if arpabet else phone) for phone in inventory}
