"""One utterance's prefix search, which takes its frames in chunks of any size and manages the memory."""

from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from asrfeat.errors import InputError
from asrfeat.kernels.cpu.ctc.search import DONE, NEEDS_PREFIXES, NOT_A_NUMBER, advance
from asrfeat.kernels.cpu.ctc.tables import LINK, LINKS, LIVE, NONE, PIECE, PIECES, PREFIX, TIME, Flags, Pools, Task
from asrfeat.kernels.cpu.ctc.trace import end_of_sentence, mark_followers, mark_links, mark_pieces

FIRST_PREFIXES = 128
FIRST_RECORDS = 4096
MOST_UNSETTLED = 4096  # links
MOST_PREFIXES = 1 << 21  # about 800 MB


class Trace(NamedTuple):
    """The sentences that a search has found. The arrays are the search's own, and hold only until it goes on.

    Attributes:
        links: Of type LINK. Some lead to no sentence's end.
        pieces: Of type PIECE.
        last_nodes: Where each sentence's last word ends.
        totals: The score of the best sentence that ends so.
        added: The part of that score that is not acoustic.
        language: The log probability of that end of the sentence.
    """

    links: np.ndarray
    pieces: np.ndarray
    last_nodes: Int[np.ndarray, " ends"]
    totals: Float[np.ndarray, " ends"]
    added: Float[np.ndarray, " ends"]
    language: Float[np.ndarray, " ends"]


class PrefixSearch:
    """Begins with the empty text.

    Args:
        task: The tokens, the words and the weights.
    """

    def __init__(self, task: Task) -> None:
        self.task = task
        links = np.empty(FIRST_RECORDS, LINK)
        links[0] = 0.0, 0.0, 0.0, 0, 0, 0, NONE, NONE, 0, 0
        pieces = np.empty(FIRST_RECORDS, PIECE)
        self.pools = Pools(*_prefix_pools(FIRST_PREFIXES), links, pieces, np.array([1, 1, 0, 0]))
        self.pools.live[:1] = _empty_prefix(task.grams.start, task.phrases.start)

    @property
    def time(self) -> int:
        """The number of frames so far."""
        return int(self.pools.counts[TIME])

    def step(self, table: Float[np.ndarray, "frames tokens"]) -> None:
        """Take the next frames: log probabilities, as contiguous float32."""
        while True:
            taken, outcome = advance(self.task, self.pools, table)
            if outcome == DONE:
                return
            table = table[taken:]
            if outcome == NOT_A_NUMBER:
                raise InputError(f"the scores of frame {self.time} hold NaN or +inf, or are all -inf")
            if outcome == NEEDS_PREFIXES:
                self._grow_prefixes()
            else:
                self._grow_records()

    def end(self, ends_sentence: bool = True) -> Trace:
        """The sentences, if the utterance ended here. The search cannot go on afterwards, but a `copy` of it can."""
        self.step(_last_frame(len(self.task.tokens.role)))
        live_count, link_count, piece_count, _ = self.pools.counts.tolist()
        live = self.pools.live[:live_count]
        language = end_of_sentence(self.task.grams, live) if ends_sentence else np.zeros(live_count)
        weighted = self.task.rules.lm_weight * language
        links = self.pools.links[:link_count]
        pieces = self.pools.pieces[:piece_count]
        return Trace(links, pieces, live["link"].copy(), live["score"] + weighted, live["added"] + weighted, language)

    def copy(self) -> "PrefixSearch":
        other = PrefixSearch(self.task)
        live_count, link_count, piece_count, _ = self.pools.counts.tolist()
        other.pools = Pools(
            *_prefix_pools(len(self.pools.live)),
            _resized(self.pools.links[:link_count], link_count + 2 * live_count + 2),
            _resized(self.pools.pieces[:piece_count], piece_count + 2 * live_count),
            self.pools.counts.copy(),
        )
        other.pools.live[:live_count] = self.pools.live[:live_count]
        return other

    def settle(self) -> Trace:
        """Give up the links before the last node that all live prefixes pass through, which no frame can change.

        In heavy noise, rivals may pass by every node. If too many are held, only the best paths need to meet.
        """
        self._keep(self._needed_links(), 0)
        _, link_count, piece_count, _ = self.pools.counts.tolist()
        links = self.pools.links[:link_count].copy()
        pieces = self.pools.pieces[:piece_count].copy()
        node = self._last_shared_node(links[self._needed_links(with_rivals=link_count <= MOST_UNSETTLED)])
        if node:
            follows = np.arange(link_count) == node
            mark_followers(links, follows)
            self._keep(follows, node)
        last = links[node : node + 1]
        return Trace(links, pieces, last["target"].copy(), last["score"].copy(), last["added"].copy(), np.zeros(1))

    def _last_shared_node(self, links: np.ndarray) -> int:
        """All paths pass through a node if nothing after it, neither a link nor a live prefix, comes from before it."""
        live_count, link_count, _, _ = self.pools.counts.tolist()
        earliest_source = np.full(link_count + 1, link_count)
        np.minimum.at(earliest_source, links["target"], links["source"])
        earliest_source[-1] = self.pools.live["link"][:live_count].min()
        earliest_after = np.minimum.accumulate(earliest_source[::-1])[::-1][1:]
        return int(np.flatnonzero(earliest_after == np.arange(link_count))[-1])

    def _grow_prefixes(self) -> None:
        old = self.pools
        if len(old.live) >= MOST_PREFIXES:
            raise InputError(
                f"over {MOST_PREFIXES:,} prefixes are alive at frame {self.time}; set a beam or max_active"
            )
        self.pools = Pools(*_prefix_pools(4 * len(old.live)), old.links, old.pieces, old.counts)
        self.pools.live[: len(old.live)] = old.live

    def _grow_records(self) -> None:
        """Drop the records that no live prefix needs, and leave room for as many again as are left, or more."""
        _, links_before, pieces_before, _ = self.pools.counts.tolist()
        self._keep(self._needed_links(), 0)
        _, link_count, piece_count, _ = self.pools.counts.tolist()
        # If nothing could be dropped, a single frame needs more room than there was.
        factor = 2 if (link_count, piece_count) == (links_before, pieces_before) else 1
        self.pools = self.pools._replace(
            links=_resized(self.pools.links[:link_count], max(factor * len(self.pools.links), 2 * link_count)),
            pieces=_resized(self.pools.pieces[:piece_count], max(factor * len(self.pools.pieces), 2 * piece_count, 1)),
        )

    def _needed_links(self, with_rivals: bool = True) -> Flags:
        live_count, link_count, _, _ = self.pools.counts.tolist()
        needed = np.zeros(link_count, np.bool_)
        needed[self.pools.live["link"][:live_count]] = True
        mark_links(self.pools.links[:link_count], needed, with_rivals)
        return needed

    def _keep(self, needed: Flags, start: int) -> None:
        """Keep only these links, and the pieces that are then needed. The link `start` is the first, and becomes 0."""
        pools = self.pools
        live = pools.live[: pools.counts[LIVE]]
        links = pools.links[: len(needed)][needed]
        links["source"][0] = start
        links["piece"][0] = NONE
        link_numbers = np.cumsum(needed) - 1
        for records, field in ((links, "source"), (links, "target"), (live, "link")):
            records[field] = link_numbers[records[field]]

        live["piece"][live["letters"] == 0] = NONE
        pieces = pools.pieces[: pools.counts[PIECES]]
        is_needed = np.zeros(len(pieces) + 1, np.bool_)  # NONE is the last place
        is_needed[live["piece"]] = True
        is_needed[links["piece"]] = True
        mark_pieces(pieces, is_needed)
        pieces = pieces[is_needed[:-1]]
        piece_numbers = np.append(np.cumsum(is_needed[:-1]) - 1, NONE)
        for records, field in ((pieces, "before"), (links, "piece"), (live, "piece")):
            records[field] = piece_numbers[records[field]]

        pools.links[: len(links)] = links
        pools.pieces[: len(pieces)] = pieces
        pools.counts[[LINKS, PIECES]] = len(links), len(pieces)


def _prefix_pools(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    prefixes = np.empty((3, size), PREFIX)
    slots = np.empty((2, 2 * size), np.int32)
    return prefixes[0], prefixes[1], prefixes[2], slots[0], slots[1]


def _resized(records: np.ndarray, size: int) -> np.ndarray:
    larger = np.empty(size, records.dtype)
    larger[: len(records)] = records
    return larger


@cache
def _empty_prefix(state: int, phrase: int) -> np.ndarray:
    prefix = np.zeros(1, PREFIX)
    prefix[["last", "piece", "unrecorded"]] = NONE
    prefix[["state", "phrase"]] = state, phrase
    return prefix


@cache
def _last_frame(tokens: int) -> Float[np.ndarray, "1 tokens"]:
    """A frame that is sure to be the last token, which is the delimiter that ends the utterance."""
    frame = np.full((1, tokens), -np.inf, np.float32)
    frame[0, -1] = 0.0
    return frame
