"""A recogniser whose front end is a whole CTC model."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import torch
from jaxtyping import Float
from torch import Tensor

from asrfeat.acoustic.scorer import Scorer
from asrfeat.corpus.listing import first_few
from asrfeat.errors import InputError
from asrfeat.frontend.base import FrontEnd
from asrfeat.hmm.ctc import ctc_model, ctc_pauses
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.topology import SHORT_PAUSE, SILENCE
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.matching import LowerCase, Matcher
from asrfeat.language.tokens import Token
from asrfeat.search.options import SearchOptions
from asrfeat.search.prefix_decoder import PrefixDecoder
from asrfeat.search.tokens import Tokens, comparable
from asrfeat.systems.system import System

log = logging.getLogger(__name__)
Columns = tuple[int, ...]
MOST_CUTS = 16  # ways to cut a word into pieces, that the aligner chooses among
LOWEST = -50.0  # the aligner measures how far scores spread, and a masked token would stretch that without limit


class CtcSystem(System):
    """Its features are log probabilities of tokens. It has HMMs only for aligning, and only for the words of a text.

    Args:
        sample_rate: of the audio that the front end takes.
        frontend: from a waveform to the log probabilities.
        decoder: has the tokens, the language model and any lexicon.
        search: the weights and the beam, in nats.
        device: where the scores are.
    """

    def __init__(
        self, sample_rate: int, frontend: FrontEnd, decoder: PrefixDecoder, search: SearchOptions, device: torch.device
    ) -> None:
        vocabulary = decoder.vocabulary
        tokens = vocabulary.tokens
        lexicon = vocabulary.lexicon if isinstance(vocabulary.lexicon, Lexicon) else Lexicon({})
        pauses = ctc_pauses(tokens.delimiter_column is not None)
        super().__init__(sample_rate, frontend, _hmms(tokens, [], None, device), lexicon, pauses, search)
        self.decoder: PrefixDecoder = decoder
        self.device = device

    @property
    def parameter_count(self) -> int:
        return sum(parameter.numel() for parameter in self.frontend.parameters())

    def read(self, texts: Sequence[str]) -> list[tuple[Token, ...]]:
        """The words of texts as people write them."""
        return Matcher(self.lexicon).tokens(texts) if self.lexicon else LowerCase(texts).tokens()

    def spelling(self, words: Iterable[str], written: Iterable[Token] = ()) -> System:
        """A system of HMMs that can align these words, and the readings of those that are `written` as numerals are.

        A warning lists the words that the tokens cannot spell.
        """
        tokens = self.decoder.vocabulary.tokens
        with_readings = [token for token in written if token.readings or token.aside]
        read = {word for token in with_readings for said, _ in token.readings for word in said.split()}
        wanted = set(words)
        cuts_of = self._listed if self.lexicon else _Speller(tokens).cuts
        spellings = {word: cuts_of(word) for word in sorted({*wanted, *read, *(t.word for t in with_readings)})}
        only_written = wanted - {token.word for token in with_readings}
        if missing := sorted(word for word in only_written if not spellings[word]):
            log.warning("%d words cannot be spelt, and are unknown speech: %s", len(missing), first_few(missing, 30))
        entries = {
            word: [([_unit(tokens, column) for column in cut], 1.0) for cut in cuts]
            for word, cuts in spellings.items()
            if cuts
        }
        if not entries:
            raise InputError(f"the model's tokens can spell none of the words, such as {first_few(list(spellings))}")
        used = {column for cuts in spellings.values() for cut in cuts for column in cut}
        model = _hmms(tokens, sorted(used), LOWEST, self.device)
        return System(self.sample_rate, self.frontend, model, Lexicon(entries), self.pauses, self.search)

    def _listed(self, word: str) -> list[Columns]:
        """Those of the lexicon's pronunciations that the tokens have."""
        tokens = self.decoder.vocabulary.tokens
        said = ([phone for phone in phones if phone != tokens.delimiter] for phones, _ in self.lexicon.get(word, ()))
        columns = tokens.written_columns
        return [tuple(columns[phone] for phone in phones) for phones in said if phones and columns.keys() >= {*phones}]


class _AsGiven(Scorer, kind="ctc"):
    """The features are the scores."""

    def __init__(self, columns: int, floor: float | None) -> None:
        super().__init__()
        self.columns, self.floor = columns, floor

    @property
    def pdfs(self) -> int:
        return self.columns

    def forward(self, features: Float[Tensor, "frames tokens"]) -> Float[Tensor, "frames tokens"]:
        return features if self.floor is None else features.clamp(min=self.floor)


def _hmms(tokens: Tokens, columns: Sequence[int], floor: float | None, device: torch.device) -> AcousticModel:
    used = [*columns] if tokens.delimiter_column is None else [*columns, tokens.delimiter_column]
    labels = {_unit(tokens, column): column for column in used}
    return ctc_model(labels, tokens.blank, _AsGiven(len(tokens), floor), device)


def _unit(tokens: Tokens, column: int) -> str:
    """The name of a token's HMM. A word piece may have the name of a pause, and then gets a hyphen."""
    if column == tokens.delimiter_column:
        return SHORT_PAUSE
    name = tokens.names[column].replace(" ", "▁")
    return f"-{name}" if name in (SILENCE, SHORT_PAUSE) else name


class _Speller:
    """Cuts words into tokens, in either letter case."""

    def __init__(self, tokens: Tokens) -> None:
        self.tokens = tokens
        self.opening = defaultdict[str, list[int]](list)
        self.continuing = defaultdict[str, list[int]](list)
        for column, (letters, opens) in enumerate(zip(tokens.letters, tokens.opens_word, strict=True)):
            if letters or opens:
                (self.opening if opens else self.continuing)[comparable(letters, True)].append(column)

    def cuts(self, word: str) -> list[Columns]:
        """Those with the fewest pieces first. With the pieces ▁c, ▁ca, a and t, "cat" is ▁ca t, and then ▁c a t."""
        parts = comparable(self.tokens.nearest(word), True).split()
        cuts = self._cuts_of_part(parts[0]) if parts else []
        between = () if self.tokens.delimiter_column is None else (self.tokens.delimiter_column,)
        for part in parts[1:]:  # a hyphen that the tokens lack may be written as a space, or not at all
            later = self._cuts_of_part(part)
            cuts = _fewest([(*cut, *gap, *more) for cut in cuts for gap in {between, ()} for more in later])
        return cuts

    def _cuts_of_part(self, letters: str) -> list[Columns]:
        marks_starts = bool(self.opening) and self.tokens.delimiter_column is None
        up_to: list[list[Columns]] = [_singly(self.opening, "") if marks_starts else [()]]
        for end in range(1, len(letters) + 1):
            cuts = _singly(self.opening, letters[:end]) if marks_starts else []
            for start in range(end):
                last = self.continuing.get(letters[start:end], ())
                cuts += [(*cut, column) for column in last for cut in up_to[start]]
            up_to.append(_fewest(cuts))
        return up_to[-1]


def _singly(columns: Mapping[str, list[int]], letters: str) -> list[Columns]:
    return [(column,) for column in columns.get(letters, ())]


def _fewest(cuts: list[Columns]) -> list[Columns]:
    """Of cuts with as many pieces, those with earlier columns come first, since vocabularies list common ones first."""
    return sorted(cuts, key=lambda cut: (len(cut), sum(cut)))[:MOST_CUTS]
