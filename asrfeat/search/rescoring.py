"""Second looks at the lattice of an n-gram search: under other weights, and under another n-gram."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Int

from asrfeat.kernels.cpu.ngrams import END_ID
from asrfeat.kernels.cpu.words.rescoring import best_links, sweep, with_histories
from asrfeat.kernels.lattices import NO_LABEL, Links
from asrfeat.language.ngram import Ngram
from asrfeat.search.lattice import Lattice


@dataclass(frozen=True)
class NgramLattice(Lattice):
    """Each node has one state of the language model, so each link has its exact n-gram score.

    Attributes:
        state: of the language model, after each node's word.
        pronounced: the log probability of each node's pronunciation, which is part of `language`.
        record: where each node is in the trace of the token search.
    """

    state: Int[np.ndarray, " nodes"]
    pronounced: Float[np.ndarray, " nodes"]
    record: Int[np.ndarray, " nodes"]

    def words_under(self, lm_weight: float, penalty: float) -> tuple[str, ...]:
        """Those of the best path under other weights."""
        if not self.found:
            return ()
        links = self.links
        path = best_links(
            links.source, links.target, self.acoustic + lm_weight * self.language + penalty * self._is_word
        )
        return tuple(self.vocabulary[label] for label in links.label[links.target[path[:-1]]].tolist())

    def rescored(self, ngram: Ngram, numbers: Int[np.ndarray, " vocabulary"]) -> "NgramLattice":
        """With another model's scores in place of the first's. `numbers` are that model's, for the vocabulary."""
        if not self.found:
            return self
        links = self.links
        word = np.where(links.label == NO_LABEL, END_ID, numbers[links.label])
        old_node, state, old_link, source, target, score = with_histories(links.source, links.target, word, ngram.grams)
        language = score + self.pronounced[old_node[target]]
        weight = (self.acoustic + self.penalty * self._is_word)[old_link] + self.lm_weight * language

        by_target = np.argsort(target, kind="stable")
        source = source[by_target].astype(np.int32)
        target = target[by_target].astype(np.int32)
        before, after = sweep(source, target, weight[by_target], False)
        arriving = before[source] + weight[by_target]
        slack = before[-1] - arriving - after[target]
        best_first = np.lexsort((-arriving, target))
        rescored = Links(
            links.time[old_node],
            links.label[old_node],
            before,
            source[best_first],
            target[best_first],
            arriving[best_first],
            language[by_target][best_first],
            slack[best_first],
            links.retried,
        )
        return replace(
            self, links=rescored, state=state, pronounced=self.pronounced[old_node], record=self.record[old_node]
        )

    @cached_property
    def _is_word(self) -> Bool[np.ndarray, " links"]:
        return self.links.label[self.links.target] != NO_LABEL
