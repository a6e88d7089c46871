"""CTC's prefix beam search (Hannun and others, "First-pass large vocabulary continuous speech recognition").

Notation
    y(t, c)     the probability of token c at frame t
    p(x, c)     the summed probability of the alignments so far that spell the text x and whose last frame has c
    -           the blank

Each frame takes every prefix (x, c) on by every token d:

    d is the blank, or d = c        p'(x, d)     += p(x, c) y(t, d)
    any other d                     p'(x + d, d) += p(x, c) y(t, d)

Example. Two frames each give the blank 0.6 and `a` 0.4. After the first, p("", -) = 0.6 and p("a", a) = 0.4. After the
second, p("", -) = 0.36, p("a", -) = 0.24 and p("a", a) = 0.16 + 0.24. So "a" has 0.64, though the best path is "".

A text is its letters and word ends, so all the ways to cut a word into pieces are summed, and so are repeated
delimiters. Where a word ends, the language model scores it and a link records it. Until then, the best unigram that it
may become stands in for that score, in pruning alone.

With a beam, prefixes that end the same word at the same frame, in the same state of the language model, go on as the
best of them. The others stay in the lattice as its rivals. With no beam they all go on, and the sums are exact.
"""

import math

import numpy as np
from jaxtyping import Float, Int
from numba import int64, uint64

from asrfeat.kernels.cpu.ctc.prefixes import end_word, mixed, spell
from asrfeat.kernels.cpu.ctc.tables import (
    LINKS,
    LIVE,
    NONE,
    OPENS,
    PIECES,
    SILENT,
    TIME,
    Pools,
    Rules,
    Task,
)
from asrfeat.kernels.cpu.ngrams import helper
from asrfeat.kernels.cpu.threads import kernel

DONE, NEEDS_PREFIXES, NEEDS_RECORDS, NOT_A_NUMBER = range(4)  # why `advance` stopped
BINS = 64  # of the histogram that finds the best `max_active` prefixes
HOT_REACH = 3.0  # in bonuses of a letter: how far under the beam a token is still tried, if there are hot phrases


@helper
def _filed(pool: np.ndarray, slots: np.ndarray, count: int) -> int:
    """Which of the first `count` prefixes has the key of `pool[count]`. If none has, that one is filed, and is it.

    A slot is in use only if the prefix that it names names it in turn, so the table never has to be cleared.
    """
    key = pool[count]["key"]
    mask = len(slots) - 1
    slot = int64(key >> uint64(33)) & mask
    while 0 <= slots[slot] < count and pool[slots[slot]]["slot"] == slot:
        if pool[slots[slot]]["key"] == key:
            return int64(slots[slot])
        slot = (slot + 1) & mask
    slots[slot] = count
    pool[count]["slot"] = slot
    return count


@helper
def _summed_in(pool: np.ndarray, slots: np.ndarray, count: int) -> int:
    """Add `pool[count]` to the prefix with its text and last token, or keep it as a new one. Gives the new count."""
    new = pool[count]
    new["key"] = mixed(new["text"], int64(new["last"]))
    new["strongest"] = new["score"]
    place = _filed(pool, slots, count)
    if place == count:
        return count + 1
    old = pool[place]
    total = max(old["score"], new["score"]) + math.log1p(math.exp(-abs(old["score"] - new["score"])))
    if new["strongest"] > old["strongest"]:
        new["slot"] = old["slot"]
        pool[place] = new
    old["score"] = total
    return count


@helper
def _link_words(pools: Pools, count: int, links: int, recombines: bool) -> int:
    """Record the `count` ended words from link number `links` on. Gives how many prefixes go on, at the front."""
    ended = pools.ended
    kept = int64(0)
    for index in range(count):
        ended[kept] = ended[index]
        prefix = ended[kept]
        link = pools.links[links + index]
        link["score"] = prefix["score"]
        link["added"] = prefix["added"]
        link["language"] = prefix["language"]
        link["spelling"] = prefix["spelling"]
        link["source"] = prefix["link"]
        link["target"] = links + index
        link["word"] = prefix["word"]
        link["piece"] = prefix["piece"]
        link["start"] = prefix["start"]
        link["end"] = prefix["end"]
        prefix["link"] = links + index
        prefix["key"] = mixed(mixed(prefix["spelling"], int64(prefix["state"])), int64(prefix["phrase"]))
        place = _filed(ended, pools.ended_slots, kept) if recombines else kept
        if place == kept:
            kept += 1
            continue
        node = ended[place]["link"]
        link["target"] = node
        if prefix["score"] > ended[place]["score"]:
            spare = links + count
            pools.links[spare] = link
            pools.links[links + index] = pools.links[node]
            pools.links[node] = pools.links[spare]
            prefix["link"] = node
            prefix["slot"] = ended[place]["slot"]
            ended[place] = prefix
    return kept


@helper
def _prune(pools: Pools, count: int, best: float, beam: float, max_active: int, histogram: np.ndarray) -> None:
    """Make the best of the offered prefixes the live ones, and record their new tokens."""
    offered = pools.offered
    bins_per_nat = 0.0
    last_bin = 0
    room_in_last_bin = max_active
    if count > max_active:
        widest = 1e-9
        for index in range(count):
            widest = max(widest, best - offered[index]["score"] - offered[index]["ahead"])
        bins_per_nat = (BINS - 1) / min(widest, beam)
        for place in range(BINS):
            histogram[place] = 0
        for index in range(count):
            behind = best - offered[index]["score"] - offered[index]["ahead"]
            if behind <= beam:
                histogram[int64(math.ceil(max(behind, 0.0) * bins_per_nat - 1e-9))] += 1
        while last_bin < BINS - 1 and histogram[last_bin] < room_in_last_bin:
            room_in_last_bin -= histogram[last_bin]
            last_bin += 1

    live = 0
    for index in range(count):
        prefix = offered[index]
        behind = best - prefix["score"] - prefix["ahead"]
        its_bin = int64(math.ceil(max(behind, 0.0) * bins_per_nat - 1e-9))
        if behind > beam or its_bin > last_bin or (its_bin == last_bin and room_in_last_bin == 0):
            continue
        room_in_last_bin -= its_bin == last_bin
        if prefix["unrecorded"] != NONE:
            piece = pools.pieces[pools.counts[PIECES]]
            piece["token"] = prefix["unrecorded"]
            piece["before"] = prefix["piece"]
            prefix["piece"] = pools.counts[PIECES]
            prefix["unrecorded"] = NONE
            pools.counts[PIECES] += 1
        pools.live[live] = prefix
        live += 1
    pools.counts[LIVE] = live


@helper
def _likeliest(row: Float[np.ndarray, " tokens"], floor: float, order: Int[np.ndarray, " most"]) -> int:
    """Add to `order`, which holds the best token, the others that score over the floor. Gives how many it holds."""
    count = 1
    for token in range(len(row)):
        if row[token] > floor and token != order[0]:
            place = count
            count = min(count + 1, len(order))
            while place > 1 and row[order[place - 1]] < row[token]:
                if place < count:
                    order[place] = order[place - 1]
                place -= 1
            if place < count:
                order[place] = token
    return count


@helper
def _reach(rules: Rules) -> float:
    return rules.beam + HOT_REACH * rules.hot_letter


@helper
def _passed_in_silence(pools: Pools, emitted: float) -> bool:
    """Take a frame that can only be a blank, if the one before was a blank too. Most frames are such."""
    for index in range(pools.counts[LIVE]):
        if pools.live[index]["last"] != NONE:
            return False
    for index in range(pools.counts[LIVE]):
        pools.live[index]["score"] += emitted
    pools.counts[TIME] += 1
    return True


@helper
def _take_frame(task: Task, pools: Pools, row: np.ndarray, order: np.ndarray, histogram: np.ndarray) -> int:
    """`order[0]` is the frame's best token. If a pool has no room, this says which, and has changed nothing."""
    tokens, words, _, _, rules = task
    live, offered, ended = pools.live, pools.offered, pools.ended
    live_count = pools.counts[LIVE]
    links = pools.counts[LINKS]
    time = pools.counts[TIME]
    reach = _reach(rules)
    best = -np.inf
    count = int64(0)  # with a bare 0, Numba would compile each helper for that constant too
    tried = 0
    worth_trying = 1
    while tried < worth_trying:
        token = int64(order[tried])
        role = tokens.role[token]
        emitted = np.float64(row[token])

        ended_count = int64(0)
        for index in range(live_count if role >= OPENS else 0):
            prefix = live[index]
            is_near = prefix["score"] + prefix["ahead"] + emitted >= best - reach
            if prefix["letters"] == 0 or prefix["last"] == token or not is_near:
                continue
            first = end = 0
            if prefix["node"] != NONE:
                first = words.first_entry[prefix["node"]]
                end = words.first_entry[prefix["node"] + 1]
            for entry in range(first, max(end, first + 1)):
                if ended_count == len(ended):
                    return NEEDS_PREFIXES
                ended[ended_count] = prefix
                if end_word(task, ended[ended_count], entry if entry < end else NONE):
                    ended_count = _summed_in(ended, pools.ended_slots, ended_count)
        if ended_count:
            if links + ended_count >= len(pools.links):
                return NEEDS_RECORDS
            going_on = _link_words(pools, ended_count, links, rules.beam < np.inf)
            links += ended_count
            ended_count = going_on

        for index in range(live_count + ended_count):
            prefix = live[index] if index < live_count else ended[index - live_count]
            if index < live_count and prefix["score"] + prefix["ahead"] + emitted < best - reach:
                continue
            is_held = role == SILENT or prefix["last"] == token
            if role == OPENS and prefix["letters"] > 0 and not is_held:  # it goes on from among the ended
                continue
            if count == len(offered):
                return NEEDS_PREFIXES
            offered[count] = prefix
            new = offered[count]
            new["score"] += emitted
            if role == SILENT:
                new["last"] = NONE
            elif is_held:
                new["end"] = time + 1
            elif not spell(task, new, token, time):
                continue
            if new["score"] + new["ahead"] >= best - rules.beam:
                best = max(best, new["score"] + new["ahead"])
                count = _summed_in(offered, pools.offered_slots, count)

        if tried == 0:
            leader = -np.inf
            for index in range(live_count):
                leader = max(leader, live[index]["score"] + live[index]["ahead"])
            worth_trying = _likeliest(row, best - reach - leader, order)
        tried += 1

    if pools.counts[PIECES] + min(count, rules.max_active) > len(pools.pieces):
        return NEEDS_RECORDS
    if count:  # otherwise the vocabulary allows none of this frame's tokens, and it is passed over
        for index in range(count):
            best = max(best, offered[index]["score"] + offered[index]["ahead"])
        _prune(pools, count, best, rules.beam, rules.max_active, histogram)
    pools.counts[LINKS] = links
    pools.counts[TIME] = time + 1
    return DONE


@kernel
def advance(task: Task, pools: Pools, table: Float[np.ndarray, "frames tokens"]) -> tuple[int, int]:
    """Take the frames, which are log probabilities. Gives how many were taken, and why no more were."""
    order = np.empty(min(table.shape[1], max(task.rules.max_active, BINS)), np.int64)
    histogram = np.empty(BINS, np.int64)
    for frame in range(len(table)):
        row = table[frame]
        if np.isnan(row[0]):  # the softmax has spread any NaN over its row
            return frame, NOT_A_NUMBER
        top = 0
        highest = second = np.float32(-np.inf)
        for token in range(len(row)):
            score = row[token]
            if score > second:
                second = min(score, highest)
                top = token if score > highest else top
                highest = max(score, highest)
        is_surely_silent = task.tokens.role[top] == SILENT and second <= highest - _reach(task.rules)
        if is_surely_silent and _passed_in_silence(pools, np.float64(highest)):
            continue
        order[0] = top
        outcome = _take_frame(task, pools, row, order, histogram)
        if outcome != DONE:
            return frame, outcome
    return len(table), DONE
