"""A whole recogniser: everything between a waveform and its words."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from asrfeat.errors import InputError
from asrfeat.frontend.base import Chain, FrontEnd
from asrfeat.frontend.frames import Frames
from asrfeat.hmm.acceptor import Acceptor, Pauses, bigram_acceptor, word_loop
from asrfeat.hmm.model import AcousticModel
from asrfeat.language.bigram import Bigram
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.ngram import Ngram
from asrfeat.parts.part import Part
from asrfeat.search.graph_decoder import GraphDecoder, SearchOptions, without_unset
from asrfeat.search.state_path import StatePath

if TYPE_CHECKING:
    from asrfeat.search.tree_decoder import TreeDecoder


class System(Part, kind="system"):
    """With no bigram and no n-gram, every word of the lexicon is equally likely.

    A bigram is compiled into a graph. An n-gram is applied during the search, so it and the lexicon may be large, and
    `rescoring` may then replace its scores in the lattices.
    """

    def __init__(
        self,
        sample_rate: int,
        frontend: FrontEnd,
        model: AcousticModel,
        lexicon: Lexicon,
        pauses: Pauses,
        search: SearchOptions,
        bigram: Bigram | None = None,
        ngram: Ngram | None = None,
        rescoring: Ngram | None = None,
    ) -> None:
        super().__init__()
        self.sample_rate, self.frontend, self.model = sample_rate, frontend, model
        self.lexicon, self.pauses, self.search, self.bigram = lexicon, pauses, search, bigram
        self.ngram, self.rescoring = ngram, rescoring

    def arguments(self) -> dict[str, Any]:
        return without_unset(super().arguments(), "ngram", "rescoring")

    @property
    def parameter_count(self) -> int:
        """The model's, with those of a network that is trained as one with it."""
        return self.model.parameter_count + sum(getattr(own, "parameter_count", 0) for own in Chain([self.frontend]))

    def acceptor(self) -> Acceptor:
        if self.ngram is not None:
            raise InputError("a system with an n-gram has no network of words; use its `decoder`")
        if self.bigram is None:
            return word_loop(self.lexicon, self.pauses)
        return bigram_acceptor(self.lexicon, self.bigram, self.pauses)

    @cached_property
    def decoder(self) -> "GraphDecoder | TreeDecoder":
        if self.ngram is None:
            return GraphDecoder(self.model, self.acceptor())
        from asrfeat.search.tree_decoder import TreeDecoder  # its kernels are slow to import

        return TreeDecoder(self.model, self.lexicon, self.ngram, self.pauses, self.rescoring)

    def replace(self, **changes: Any) -> Self:
        """A decoder that is built already goes with it, unless the change calls for another."""
        new, decoder = super().replace(**changes), vars(self).get("decoder")
        if decoder and changes.keys() <= {"model", "search", "frontend"} and (kept := decoder.for_model(new.model)):
            new.decoder = kept
        return new

    def recognise(self, features: Frames) -> list[StatePath]:
        """Decode the output of the system's front end."""
        return self.decoder.decode(features, self.search)
