"""A recogniser that a run has trained under CTC to spell words, also those that it has never met."""

import torch

from asrfeat.acoustic.scorer import Scorer
from asrfeat.frontend.base import Chain, FrontEnd
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.spool import concatenated, pieces
from asrfeat.language.ngram import Ngram
from asrfeat.search.ctc_vocabulary import CtcVocabulary
from asrfeat.search.options import CtcOptions
from asrfeat.search.prefix_decoder import PrefixDecoder
from asrfeat.search.tokens import Tokens
from asrfeat.systems.ctc import CtcSystem


class TokenScores(FrontEnd, kind="token_scores"):
    """From a network's features to the log probabilities of its tokens."""

    def __init__(self, network: Scorer) -> None:
        super().__init__()
        self.network = network

    @torch.no_grad()
    def forward(self, frames: Frames) -> Frames:
        encoded = self.network.encode(frames)
        return encoded.with_values(
            concatenated(self.network(rows).log_softmax(1) for (rows,) in pieces(encoded.values))
        )


class SpellingSystem(CtcSystem, kind="spelling"):
    """The form in which a `CtcSystem` is saved.

    Args:
        sample_rate: of the audio that the front end takes.
        frontend: from a waveform to the log probabilities. It ends in `TokenScores`.
        tokens: their columns.
        search: the weights and the beam, in nats.
        ngram: of the known words.
    """

    def __init__(
        self, sample_rate: int, frontend: FrontEnd, tokens: Tokens, search: CtcOptions, ngram: Ngram | None
    ) -> None:
        decoder = PrefixDecoder(CtcVocabulary(tokens, ngram))
        super().__init__(sample_rate, frontend, decoder, search, next(frontend.buffers()).device)
        self.tokens, self.ngram = tokens, ngram

    @property
    def parameter_count(self) -> int:
        return sum(stage.network.parameter_count for stage in Chain([self.frontend]) if isinstance(stage, TokenScores))
