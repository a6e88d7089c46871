"""HTK's text master macro files, for one stream of diagonal Gaussian mixtures (Young et al., The HTK Book)."""

import io
import logging
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from asrfeat.errors import InputError
from asrfeat.formats._files import AnyPath, reading
from asrfeat.formats._htk_names import QUOTED, kind_code, quote, unquote
from asrfeat.formats.atomic import atomic_file
from asrfeat.formats.text import decoded_text

log = logging.getLogger(__name__)

_TOKEN = re.compile(rf"{QUOTED}|<[^<>\s]*>|~[a-zA-Z]|(?:\\.|[^\s<])+|<")
_TOLERANCE = 0.02  # on a sum of probabilities, which prototypes often give to two places
_UNSUPPORTED = {
    **dict.fromkeys(("<FULLC>", "<INVCOVAR>", "<LLTC>", "<LLTCOVAR>", "~i", "~c"), "full covariances"),
    **dict.fromkeys(("<XFORMC>", "<XFORM>", "<INPUTXFORM>", "<PARENTXFORM>", "~x", "~j", "~a"), "transforms"),
    **dict.fromkeys(("<POISSOND>", "<GAMMAD>", "<GEND>", "<DURATION>", "~d"), "duration models"),
    **dict.fromkeys(("<SWEIGHTS>", "<STREAM>", "<MSDINFO>", "~w"), "several streams"),
    **dict.fromkeys(("<RCLASS>", "~r", "~b"), "regression classes"),
    **dict.fromkeys(("<DPROB>", "<DISCRETE>"), "discrete distributions"),
    "<INVDIAGC>": "inverse variances",
    "<TMIX>": "tied mixtures",
}


class MmfState(NamedTuple):
    """The Gaussian mixture of an emitting state.

    Attributes:
        weights: [mixtures].
        means: [mixtures, dim].
        variances: [mixtures, dim], the diagonals of the covariances.
    """

    weights: Float[np.ndarray, "mixtures"]
    means: Float[np.ndarray, "mixtures dim"]
    variances: Float[np.ndarray, "mixtures dim"]


class MmfModel(NamedTuple):
    """One HMM.

    Attributes:
        states: indices into `Mmf.states`, one for each emitting state.
        transitions: an index into `Mmf.transitions`.
    """

    states: tuple[int, ...]
    transitions: int


class Mmf(NamedTuple):
    """A set of HMMs. Tied states and transition matrices are stored once, and the models that use them share an index.

    Attributes:
        kind: HTK's parameter kind, such as MFCC_E_D_A.
        variance_floor: [dim], the macro varFloor1 if there is one.
        states: the emitting states.
        transitions: matrices of probabilities, each [states, states] with the entry and the exit state.
        models: the HMMs by name.
    """

    kind: str
    variance_floor: Float[np.ndarray, "dim"] | None
    states: list[MmfState]
    transitions: list[Float[np.ndarray, "states states"]]
    models: dict[str, MmfModel]


def read_mmf(path: AnyPath, *more: AnyPath) -> Mmf:
    """The models in a file, or in several such as `macros` and `hmmdefs`. Arrays are float64."""
    parser = _Parser()
    for file in (path, *more):
        parser.read(file)
    if not parser.models:
        raise InputError(f"{path}: defines no models")
    if any(letter in "muv" and not name.startswith("varFloor") for letter, name in parser.macros):
        log.warning("%s: shared Gaussians, means and variances (~m, ~u, ~v) become separate copies", path)
    return Mmf(parser.kind, parser.macros.get(("v", "varFloor1")), parser.states, parser.transitions, parser.models)


def write_mmf(path: AnyPath, mmf: Mmf) -> None:
    """Every state and transition matrix becomes a macro, so that reading the file gives back the same indices."""
    if fault := _model_set_fault(mmf):
        raise InputError(f"{path}: cannot be written: {fault}")
    with atomic_file(path) as file:
        file.writelines(f"{line}\n" for line in _lines(mmf))


def _lines(mmf: Mmf) -> Iterator[str]:
    def row(values: Float[np.ndarray, "dim"]) -> str:
        return "".join(f" {value:.8e}" for value in values.tolist())  # nine digits keep every float32

    dim = mmf.states[0].means.shape[1]
    yield f"~o\n<STREAMINFO> 1 {dim}\n<VECSIZE> {dim}<NULLD><{mmf.kind.upper()}><DIAGC>"
    if mmf.variance_floor is not None:
        yield f'~v "varFloor1"\n<VARIANCE> {dim}\n{row(mmf.variance_floor)}'
    for index, matrix in enumerate(mmf.transitions):
        yield f'~t "T_{index}"\n<TRANSP> {len(matrix)}'
        yield from map(row, matrix)
    for index, state in enumerate(mmf.states):
        yield f'~s "S_{index}"\n<NUMMIXES> {len(state.weights)}'
        for number, (weight, mean, variance) in enumerate(zip(*state, strict=True), 1):
            yield f"<MIXTURE> {number} {weight:.8e}\n<MEAN> {dim}\n{row(mean)}\n<VARIANCE> {dim}\n{row(variance)}"
            yield f"<GCONST> {np.log(2 * np.pi * variance).sum():.8e}"
    for name, model in mmf.models.items():
        yield f"~h {quote(name)}\n<BEGINHMM>\n<NUMSTATES> {len(model.states) + 2}"
        yield from (f'<STATE> {number}\n~s "S_{index}"' for number, index in enumerate(model.states, 2))
        yield f'~t "T_{model.transitions}"\n<ENDHMM>'


def _model_set_fault(mmf: Mmf) -> str | None:
    if kind_code(mmf.kind) is None:
        return f"'{mmf.kind}' is not an HTK parameter kind"
    if not mmf.models or not mmf.states:
        return "there are no models"
    dim = mmf.states[0].means.shape[-1]
    if mmf.variance_floor is not None and mmf.variance_floor.shape != (dim,):
        return f"the variance floor does not have {dim} values"
    for index, state in enumerate(mmf.states):
        if not state.means.shape == state.variances.shape == (len(state.weights), dim):
            return f"state {index} does not have one mean and one variance of {dim} values for each weight"
        if fault := _state_fault(state):
            return f"state {index}: {fault}"
    for name, model in mmf.models.items():
        if not (0 <= model.transitions < len(mmf.transitions) and all(0 <= s < len(mmf.states) for s in model.states)):
            return f"the model '{name}' uses a state or a transition matrix that does not exist"
        if mmf.transitions[model.transitions].shape != (len(model.states) + 2,) * 2:
            return f"the transition matrix of '{name}' does not fit its {len(model.states)} emitting states"
    return next(filter(None, map(_transition_fault, mmf.transitions)), None)


def _state_fault(state: MmfState) -> str | None:
    if not all(np.isfinite(part).all() for part in state):
        return "a parameter is NaN or infinite"
    if (state.variances <= 0).any():
        return "a variance is not positive"
    if (state.weights < 0).any() or abs(state.weights.sum() - 1) > _TOLERANCE:
        return f"the mixture weights are not probabilities (their sum is {state.weights.sum():g})"
    return None


def _transition_fault(matrix: Float[np.ndarray, "states states"]) -> str | None:
    for number, row in enumerate(matrix[:-1], 1):
        if (row < 0).any() or not abs(row.sum() - 1) <= _TOLERANCE:
            return f"row {number} of a transition matrix is not probabilities (its sum is {row.sum():g})"
    return None


class _Tokens:
    """A file's tokens, one at a time. `next` is the one to come, and is empty at the end."""

    def __init__(self, path: AnyPath) -> None:
        with reading(path) as raw, io.BufferedReader(raw) as file:
            if re.match(rb'~[a-z][^\0]*?[\n"]:[\0-\x7f].?\0', file.peek(256)[:256], re.DOTALL):
                raise InputError(f"{path}: binary MMFs are not supported; save it as text, with HHEd and no -B")
            self.path = path
            self.text = decoded_text(path, file, None)
        self.matches = _TOKEN.finditer(self.text)
        self.next = ""
        self.offset = 0
        self.last_offset = 0
        self.take()

    def take(self) -> str:
        token = self.next
        self.last_offset = self.offset
        found = next(self.matches, None)
        self.next, self.offset = (found[0], found.start()) if found else ("", self.offset)
        return token

    def accept(self, keyword: str) -> bool:
        return self.next.upper() == keyword.upper() and bool(self.take())

    def expect(self, keyword: str) -> None:
        if not self.accept(keyword):
            raise self.unexpected(keyword)

    def name(self) -> str:
        if not self.next or self.next[0] in "<~":
            raise self.unexpected("a name")
        return unquote(self.take())

    def integer(self, least: int = 1) -> int:
        if not re.fullmatch("[0-9]{1,9}", self.next) or int(self.next) < least:
            raise self.unexpected(f"a whole number of at least {least}")
        return int(self.take())

    def numbers(self, count: int) -> Float[np.ndarray, "count"]:
        values = []
        for _ in range(count):
            try:
                value = float(self.next)
            except ValueError:
                raise self.unexpected("a number") from None
            if not abs(value) < 1e39:
                raise self.unexpected("a finite number")
            values.append(value)
            self.take()
        return np.array(values)

    def unexpected(self, wanted: str) -> InputError:
        token = self.take()
        if what := _UNSUPPORTED.get(token.upper()) or _UNSUPPORTED.get(token):
            return self.error(f"{what} ({token}) are not supported")
        if not token:
            return self.error(f"truncated: the file ends where {wanted} should be")
        return self.error(f"expected {wanted}, not {token[:40]!r}")

    def error(self, cause: str) -> InputError:
        line = self.text.count("\n", 0, self.last_offset) + 1
        return InputError(f"{self.path}:{line}: {cause}")


class _Parser:
    """Recursive descent, with a method for each rule of the HMM definition language."""

    tokens: _Tokens

    def __init__(self) -> None:
        self.kind = "USER"
        self.dim: int | None = None
        self.states: list[MmfState] = []
        self.transitions: list[np.ndarray] = []
        self.models: dict[str, MmfModel] = {}
        self.macros: dict[tuple[str, str], Any] = {}
        self.rules: dict[str, Callable[[], Any]] = {
            "h": self.model,
            "s": self.state,
            "t": self.matrix,
            "m": self.gaussian,
            "u": lambda: self.vector("<MEAN>"),
            "v": lambda: self.vector("<VARIANCE>"),
        }

    def read(self, path: AnyPath) -> None:
        tokens = self.tokens = _Tokens(path)
        while tokens.next:
            if tokens.accept("~o"):
                self.options()
                continue
            if tokens.next.upper() == "<BEGINHMM>":  # a model in a file of its own is named after the file
                letter = "h"
                name = Path(path).name
            elif tokens.next[0] == "~" and tokens.next[1:].lower() in self.rules:
                letter = tokens.take()[1].lower()
                name = tokens.name()
            else:
                raise tokens.unexpected("a macro such as ~o or ~h")
            if (letter, name) in self.macros:
                raise tokens.error(f'~{letter} "{name}" is defined twice')
            self.macros[letter, name] = self.rules[letter]()
            if letter == "h":
                self.models[name] = self.macros[letter, name]

    def part(self, letter: str) -> Any:
        """A part that is either spelt out here or named by a macro."""
        if not self.tokens.accept(f"~{letter}"):
            return self.rules[letter]()
        name = self.tokens.name()
        if (letter, name) not in self.macros:
            raise self.tokens.error(f'~{letter} "{name}" is used before it is defined')
        return self.macros[letter, name]

    def options(self) -> None:
        tokens = self.tokens
        while True:
            if tokens.accept("<STREAMINFO>"):
                if tokens.integer() != 1:
                    raise tokens.error("several streams (<STREAMINFO>) are not supported")
                self.size()
            elif tokens.accept("<VECSIZE>"):
                self.size()
            elif tokens.accept("<HMMSETID>"):
                tokens.name()
            elif tokens.next.startswith("<") and kind_code(kind := tokens.next[1:-1].upper()) is not None:
                if kind.startswith("DISCRETE"):
                    raise tokens.error(f"discrete distributions ({tokens.take()}) are not supported")
                self.kind = kind
                tokens.take()
            elif not (tokens.accept("<NULLD>") or tokens.accept("<DIAGC>")):
                return

    def size(self) -> int:
        size = self.tokens.integer()
        if self.dim not in (None, size):
            raise self.tokens.error(f"a vector of {size} values among vectors of {self.dim}")
        self.dim = size
        return size

    def vector(self, keyword: str) -> Float[np.ndarray, "dim"]:
        self.tokens.expect(keyword)
        return self.tokens.numbers(self.size())

    def gaussian(self) -> tuple[Float[np.ndarray, "dim"], Float[np.ndarray, "dim"]]:
        mean = self.part("u")
        variance = self.part("v")
        if self.tokens.accept("<GCONST>"):  # it follows from the variances
            self.tokens.numbers(1)
        return mean, variance

    def state(self) -> int:
        tokens = self.tokens
        count = tokens.integer() if tokens.accept("<NUMMIXES>") else 1
        if tokens.accept("<STREAM>") and tokens.integer() != 1:
            raise tokens.error("several streams (<STREAM>) are not supported")
        components = {}  # HTK leaves out those whose weight has vanished
        while tokens.accept("<MIXTURE>"):
            number = tokens.integer()
            if number > count or number in components:
                raise tokens.error(f"<MIXTURE> {number} is repeated or beyond <NUMMIXES> {count}")
            components[number] = (tokens.numbers(1)[0], *self.part("m"))
        if not components and count > 1:
            raise tokens.unexpected("<MIXTURE>")
        rows = [components[number] for number in sorted(components)] or [(1.0, *self.part("m"))]
        state = MmfState(*map(np.array, zip(*rows, strict=True)))
        if not tokens.next and abs(state.weights.sum() - 1) > _TOLERANCE:
            raise tokens.unexpected("<MIXTURE>")
        if fault := _state_fault(state):
            raise tokens.error(fault)
        self.states.append(state)
        return len(self.states) - 1

    def matrix(self) -> int:
        self.tokens.expect("<TRANSP>")
        size = self.tokens.integer(least=3)
        matrix = self.tokens.numbers(size * size).reshape(size, size)
        if fault := _transition_fault(matrix):
            raise self.tokens.error(fault)
        self.transitions.append(matrix)
        return len(self.transitions) - 1

    def model(self) -> MmfModel:
        tokens = self.tokens
        tokens.expect("<BEGINHMM>")
        self.options()
        tokens.expect("<NUMSTATES>")
        size = tokens.integer(least=3)
        self.options()
        states: dict[int, int] = {}
        for _ in range(size - 2):
            tokens.expect("<STATE>")
            number = tokens.integer(least=2)
            if number >= size or number in states:
                raise tokens.error(f"<STATE> {number} is repeated or is not an emitting state of {size}")
            states[number] = self.part("s")
        transitions = self.part("t")
        if len(self.transitions[transitions]) != size:
            raise tokens.error(
                f"a transition matrix of {len(self.transitions[transitions])} states in a model of {size}"
            )
        tokens.expect("<ENDHMM>")
        return MmfModel(tuple(states[number] for number in sorted(states)), transitions)
