"""Second looks at a lattice: under other weights, under another n-gram, and for the confidence of each word."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int

from asrfeat.kernels.cpu.ngrams import END_ID
from asrfeat.kernels.cpu.words.rescoring import best_links, sweep, with_histories
from asrfeat.kernels.lattices import NO_LABEL, Links
from asrfeat.language.ngram import Ngram
from asrfeat.search.lattice import Lattice

LAST_FRAMES = 12  # how far before its end a long word is looked at


@dataclass(frozen=True)
class NgramLattice(Lattice):
    """Each node has one state of the language model, so each link has its exact n-gram score."""

    state: Int[np.ndarray, " nodes"]
    pronounced: Float[np.ndarray, " nodes"]  # the log probability of its pronunciation, which is part of `language`

    def words_under(self, lm_weight: float, penalty: float) -> tuple[str, ...]:
        """Those of the best path under other weights."""
        if not self.found:
            return ()
        links = self.links
        path = best_links(links.source, links.target, self._weights(self.language, lm_weight, penalty))
        return tuple(self.vocabulary[label] for label in links.label[links.target[path[:-1]]].tolist())

    def rescored(self, ngram: Ngram, numbers: Int[np.ndarray, " vocabulary"]) -> "NgramLattice":
        """With another model's scores in place of the first's. `numbers` are that model's, for the vocabulary."""
        if not self.found:
            return self
        links = self.links
        word = np.where(links.label == NO_LABEL, END_ID, numbers[links.label])
        node, state, old, source, target, score = with_histories(links.source, links.target, word, ngram.grams)
        language, order = score + self.pronounced[node[target]], np.argsort(target, kind="stable")
        weight = self._weights(0.0, 0.0, self.penalty)[old] + self.lm_weight * language
        source, target = source[order].astype(np.int32), target[order].astype(np.int32)
        before, after = sweep(source, target, weight[order], False)
        arriving = before[source] + weight[order]
        ranked = np.lexsort((-arriving, target))
        columns = source, target, arriving, language[order], before[-1] - arriving - after[target]
        new = Links(links.time[node], links.label[node], before, *(own[ranked] for own in columns), links.retried)  # type: ignore[call-arg]
        return replace(self, links=new, state=state, pronounced=self.pronounced[node])

    def confidences(self) -> list[float]:
        """For each of `words`, the posterior of that word at one of its frames, with scores over the LM weight.

        A link holds any pause before its word, so the frame is taken near its end.
        """
        if not self.found:
            return []
        links = self.links
        weight = (links.arriving - links.best[links.source]) / max(self.lm_weight, 1.0)
        before, after = sweep(links.source, links.target, weight, True)
        posterior = np.exp(before[links.source] + weight + after[links.target] - before[-1])
        label, start, end = links.label[links.target], links.time[links.source], links.time[links.target]
        by_word, found = np.argsort(label, kind="stable"), []
        labels = label[by_word]
        for link in self.best_links()[:-1]:
            frame = end[link] - min((end[link] - start[link] + 1) // 2, LAST_FRAMES)
            same = by_word[slice(*labels.searchsorted([label[link], label[link] + 1]))]
            found.append(min(float(posterior[same[(start[same] <= frame) & (frame < end[same])]].sum()), 1.0))
        return found

    def _weights(self, language: np.ndarray | float, lm_weight: float, penalty: float) -> Float[np.ndarray, " links"]:
        acoustic, is_word = self._parts
        return acoustic + lm_weight * language + penalty * is_word

    @cached_property
    def _parts(self) -> tuple[np.ndarray, np.ndarray]:
        return self.acoustic, self.links.label[self.links.target] != NO_LABEL
