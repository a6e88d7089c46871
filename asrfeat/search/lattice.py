"""Word lattices: the likely word sequences of an utterance, with their times and scores."""

import heapq
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from asrfeat.formats.slf import write_slf
from asrfeat.kernels.cpu.words.rescoring import sweep
from asrfeat.kernels.lattices import NO_LABEL, Links
from asrfeat.search.hypothesis import Clock, Segment

LAST_SECONDS = 0.12  # how far before its end a long word is looked at, for its confidence


class Sentence(NamedTuple):
    """An entry of an n-best list.

    Attributes:
        words: In order.
        score: That of the best path with these words.
    """

    words: tuple[str, ...]
    score: float


@dataclass(frozen=True)
class Lattice:
    """A word ends at each node but the first and the last. A link spans its target's word and any pause before it.

    A link scores `acoustic + lm_weight * language`, and `penalty` if it is a word. With no path there are no links.

    Attributes:
        links: the nodes and the links, with times in frames.
        vocabulary: the words that the labels of the nodes stand for.
        lm_weight: that the search used.
        penalty: that the search used.
        clock: turns frames into seconds.
    """

    links: Links
    vocabulary: Sequence[str]
    lm_weight: float
    penalty: float
    clock: Clock

    @property
    def found(self) -> bool:
        return len(self.links.source) > 0

    @property
    def score(self) -> float:
        return float(self.links.best[-1]) if self.found else -math.inf

    @property
    def words(self) -> tuple[str, ...]:
        """Those of the best path."""
        return tuple(self.vocabulary[label] for label in self.links.label[self.links.target[self.best_links()[:-1]]])

    def best_links(self) -> list[int]:
        """Those of the best path, in order."""
        path = []
        node = len(self.links.time) - 1
        while node > 0:
            path.append(self._first_link[node])
            node = self.links.source[path[-1]]
        return path[::-1]

    @property
    def language(self) -> Float[np.ndarray, " links"]:
        """The log probability under the language model, with the pronunciation's.

        In a graph with no pause between words, part of the next word's may be paid a link early.
        """
        return self.links.tally

    @cached_property
    def acoustic(self) -> Float[np.ndarray, " links"]:
        """The scores of the frames, and the HMMs' log transitions."""
        links = self.links
        penalties = self.penalty * (links.label[links.target] != NO_LABEL)
        return links.arriving - links.best[links.source] - self.lm_weight * self.language - penalties

    def pairs(self) -> list[tuple[str | None, str | None]]:
        """Which word follows which, anywhere. None is the start or the end."""
        before, after = (self.links.label[end].tolist() for end in (self.links.source, self.links.target))
        return [(self._name(a), self._name(b)) for a, b in dict.fromkeys(zip(before, after, strict=True))]

    def intervals(self, by: Literal["acoustic", "path"] = "path") -> list[Segment]:
        """Each word once: where its acoustic score a frame is highest, or where the best path through it has it."""
        links = self.links
        label = links.label[links.target]
        start = links.time[links.source]
        end = links.time[links.target]
        ranked = np.argsort(links.slack if by == "path" else -self.acoustic / np.maximum(end - start, 1), kind="stable")
        best = ranked[np.unique(label[ranked], return_index=True)[1]]
        rows = zip(start[best].tolist(), end[best].tolist(), label[best].tolist(), strict=True)
        return [Segment(first, stop, self.vocabulary[word]) for first, stop, word in rows if word != NO_LABEL]

    def n_best(self, n: int) -> list[Sentence]:
        """The best word sequences that differ, best first."""
        return [sentence for sentence, _ in self.best_paths(n)]

    def best_paths(self, n: int) -> list[tuple[Sentence, tuple[int, ...]]]:
        """The same, each with the links of its best path. They are found by an A* search from the end."""
        links = self.links
        age = count(0, -1)  # among equal scores the newest entry is followed first, so that ties do not multiply
        heap = [(0.0, 0, len(links.time) - 1, tuple[str, ...](), tuple[int, ...]())] if self.found else []
        seen = set()
        sentences = list[tuple[Sentence, tuple[int, ...]]]()
        while heap and len(sentences) < n:
            lost, _, node, words, path = heapq.heappop(heap)
            if (node, words) in seen:
                continue
            seen.add((node, words))
            if node == 0:
                sentences.append((Sentence(words, self.score - lost), path))
            for link in reversed(self._into(node)):
                further = lost + float(links.best[node] - links.arriving[link])
                longer = self._word(node) + words, (link, *path)
                heapq.heappush(heap, (further, next(age), int(links.source[link]), *longer))
        return sentences

    def oracle_errors(self, reference: Sequence[str]) -> int:
        """The fewest substitutions, deletions and insertions of any path."""
        said = np.array(reference, dtype=object)
        deletions = np.arange(len(reference) + 1)
        errors = [deletions]  # for each node, against each prefix of the reference
        for node in range(1, len(self.links.time)):
            row = np.min([errors[self.links.source[link]] for link in self._into(node)], axis=0)
            for word in self._word(node):
                row = np.concatenate([[row[0] + 1], np.minimum(row[1:] + 1, row[:-1] + (said != word))])
            errors.append(np.minimum.accumulate(row - deletions) + deletions)
        return int(errors[-1][-1])

    def confidences(self, words: Sequence[Segment], temperature: float) -> list[float]:
        """The posterior of each of these words at one of its frames, with all scores divided by `temperature`.

        A link holds any pause before its word, so the frame is taken near the word's end.
        """
        if not self.found:
            return [0.0] * len(words)
        links = self.links
        source = links.source.astype(np.int32)
        target = links.target.astype(np.int32)
        weight = (links.arriving - links.best[source]) / temperature
        before, after = sweep(source, target, weight, True)
        posterior = np.exp(before[source] + weight + after[target] - before[-1])
        start, end = links.time[source], links.time[target]
        by_word = np.argsort(links.label[target], kind="stable")
        labels, firsts = np.unique(links.label[target][by_word], return_index=True)
        links_of = dict(zip(map(self._name, labels.tolist()), np.split(by_word, firsts[1:]), strict=True))

        last_frames = max(1, round(LAST_SECONDS / self.clock.frame_shift))
        confidences = []
        previous_end = 0
        for word in words:
            frame = word.end - min((word.end - previous_end + 1) // 2, last_frames)
            same = links_of.get(word.label, by_word[:0])
            confidences.append(min(float(posterior[same[(start[same] <= frame) & (frame < end[same])]].sum()), 1.0))
            previous_end = word.end
        return confidences

    def write(self, path: Path | str, utterance: str, restored: Callable[[float], float] = float) -> None:
        """As HTK's SLF. `restored` gives the recording's time, where silence was cut out."""
        links = self.links
        seconds = map(self.clock.time, links.time.tolist())
        nodes = [(restored(time), self._name(label)) for time, label in zip(seconds, links.label, strict=True)]
        rows = list(zip(links.source, links.target, self.acoustic, self.language, strict=True))
        write_slf(path, utterance, nodes, rows, self.lm_weight, self.penalty)

    def _name(self, label: int) -> str | None:
        return None if label == NO_LABEL else self.vocabulary[label]

    def _word(self, node: int) -> tuple[str, ...]:
        return () if (label := self.links.label[node]) == NO_LABEL else (self.vocabulary[label],)

    def _into(self, node: int) -> range:
        return range(self._first_link[node], self._first_link[node + 1])

    @cached_property
    def _first_link(self) -> Int[np.ndarray, " nodes+1"]:
        return np.searchsorted(self.links.target, np.arange(len(self.links.time) + 1))
