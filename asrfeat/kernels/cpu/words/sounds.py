"""Acoustic look-ahead: how well the frames to come suit each state, whatever the words.

A token that the next frames would kill is dropped before they do, and none enters a phone that is not being said. Only
the pruning changes, and the score of a path does not.

Notation
    sound       a pdf, or the group of pdfs that a null node of the tree leads to. The pdfs are numbered first
    within(p)   the pdfs that follow pdf p inside some HMM
    after(p)    the sounds that follow, anywhere in the tree, an HMM that ends in p
    e_t(p)      the score of frame t

This is Viterbi's search run backwards, through a small graph that has every path of the tree and many more. For a
token that has consumed frame t in pdf p, `staying` is the best that later frames can add, and `leaving` is the same if
it leaves its HMM now. `entering` is for a token that is about to consume frame t.

    leaving_t(p)  = max over s in after(p) of entering_{t+1}(s)
    staying_t(p)  = max(leaving_t(p), entering_{t+1}(p), max over q in within(p) of entering_{t+1}(q))
    entering_t(p) = e_t(p) + staying_t(p), less the best of these
    entering_t(g) = max over p in the group g of entering_t(p)

Example. One HMM has the pdfs A and then B, and nothing follows it.
A token in B after frame 1 is 7 worse off than it looks.

    t   e(A)  e(B)    staying: A   B    entering: A   B
    2    -1    -8              0   0              0  -7
    1    -3    -2              0  -7              0  -6
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.sparse import csr_array

from asrfeat.kernels.cpu.ngrams import helper
from asrfeat.kernels.cpu.simd import choose, highest
from asrfeat.kernels.cpu.threads import kernel
from asrfeat.kernels.cpu.words.tree import FINAL, NONE, Hmms, Tree
from asrfeat.kernels.ragged import ranges

HOPELESS = np.float32(-1e4)  # the least look-ahead. It is finite, so that a search with no beam loses nothing


class Sets(NamedTuple):
    """Set `owner[i]` holds `member[i]`.

    The first members of all the sets come first, then the second ones, and so on. So one loop with no branch can take
    the best of each set, and seldom waits for what it has just written.
    """

    owner: Int[np.ndarray, " members"]
    member: Int[np.ndarray, " members"]

    @staticmethod
    def of(matrix: csr_array) -> "Sets":
        """From a row for each set."""
        sizes = np.diff(matrix.indptr)
        order = np.argsort(ranges(0 * sizes, sizes), kind="stable")
        return Sets(
            np.repeat(np.arange(len(sizes), dtype=np.uint32), sizes)[order], matrix.indices[order].astype(np.uint32)
        )


class Sounds(NamedTuple):
    """The graph that the look-ahead is taken over.

    Attributes:
        size: How many sounds there are.
        of_arc: The sound that each arc of the tree leads to.
        groups: The pdfs of each sound that is a group.
        within: For each pdf, the pdfs that follow it inside an HMM.
        after: For each pdf, the sounds that follow the HMMs that end in it.
        may_end: Whether an utterance may end in each pdf.
    """

    size: int
    of_arc: Int[np.ndarray, " arcs"]
    groups: Sets
    within: Sets
    after: Sets
    may_end: Bool[np.ndarray, " pdfs"]


class Prospects(NamedTuple):
    """The look-ahead at some frames."""

    entering: Float[np.ndarray, "frames sounds"]
    staying: Float[np.ndarray, "frames pdfs"]
    leaving: Float[np.ndarray, "frames pdfs"]

    @staticmethod
    def empty(frames: int, sounds: Sounds) -> "Prospects":
        pdfs = len(sounds.may_end)
        widths = sounds.size, pdfs, pdfs
        return Prospects(*(np.empty((frames, width), np.float32) for width in widths))


def sounds_of(tree: Tree, hmms: Hmms) -> Sounds:
    """Each step is a product of boolean matrices, whose axes are in the comments."""
    pdf_of = hmms.table[:, 1:]
    models, nodes, pdfs = len(pdf_of), len(tree.model), int(pdf_of.max()) + 1
    allowed = (hmms.logs > -np.inf)[hmms.table[:, 0]]  # [model, entry and states, states and exit]

    model, state = np.nonzero(allowed[:, 0, :-1])
    first_pdfs = _relation(model, pdf_of[model, state], models, pdfs)
    model, state = np.nonzero(allowed[:, 1:, -1])
    last_pdfs = _relation(model, pdf_of[model, state], models, pdfs)
    model, state, later = np.nonzero(allowed[:, 1:, :-1] & ~np.eye(pdf_of.shape[1], dtype=bool))
    within = _relation(pdf_of[model, state], pdf_of[model, later], pdfs, pdfs)

    hmm_nodes, null_nodes = np.flatnonzero(tree.model != NONE), np.flatnonzero(tree.model == NONE)
    model_of = _relation(hmm_nodes, tree.model[hmm_nodes], nodes, models)
    arcs = csr_array((np.ones(len(tree.target), bool), tree.target, tree.first_arc), (nodes, nodes))[tree.row]
    null_arcs = _relation(null_nodes, null_nodes, nodes, nodes) @ arcs
    opening = model_of @ first_pdfs  # [node, pdf]: the pdfs that a path through the node may use first
    closing = np.arange(nodes) == FINAL  # whether a path through the node may end with no more frames
    for _ in range(tree.level.max()):
        opening = opening + null_arcs @ opening
        closing = closing | (null_arcs @ closing)

    sound_of, groups = _grouped(opening)
    sounds = _relation(np.arange(nodes), sound_of, nodes, pdfs + groups.shape[0])
    ending_nodes = (model_of @ last_pdfs).T  # [pdf, node]
    after = csr_array(ending_nodes @ (arcs @ sounds))  # [pdf, sound]
    may_end = ending_nodes @ (arcs @ closing)
    return Sounds(sounds.shape[1], sound_of[tree.target], Sets.of(groups), Sets.of(within), Sets.of(after), may_end)


def _relation(row: Int[np.ndarray, " pairs"], column: Int[np.ndarray, " pairs"], *shape: int) -> csr_array:
    return csr_array((np.ones(len(row), bool), (row, column)), shape)


def _grouped(opening: csr_array) -> tuple[Int[np.ndarray, " nodes"], csr_array]:
    """Each node's sound, and the pdfs of each group. Equal sets are found by a sum of random numbers."""
    nodes, pdfs = opening.shape
    is_single = np.diff(opening.indptr) == 1
    others = opening[~is_single]
    hashes = others.astype(np.uint64) @ np.random.default_rng(0).integers(2**64, size=pdfs, dtype=np.uint64)
    _, example, group = np.unique(hashes, return_index=True, return_inverse=True)
    sound_of = np.empty(nodes, np.int32)
    sound_of[is_single] = opening[is_single].indices
    sound_of[~is_single] = pdfs + group
    return sound_of, others[example]


@helper
def _raise_to_best(sets: Sets, values: Float[np.ndarray, " members"], best: Float[np.ndarray, " sets"]) -> None:
    for at in range(len(sets.owner)):
        owner, value = sets.owner[at], values[sets.member[at]]
        best[owner] = choose(value > best[owner], value, best[owner])


@kernel
def look_back(sounds: Sounds, scores: Float[np.ndarray, "frames pdfs"], prospects: Prospects, is_end: bool) -> None:
    """Fill in a row of the prospects for each frame. Anything may follow the last, unless it ends the utterance."""
    pdfs = len(sounds.may_end)
    for frame in range(len(scores) - 1, -1, -1):
        entering, staying, leaving = prospects.entering[frame], prospects.staying[frame], prospects.leaving[frame]
        if frame == len(scores) - 1:
            for pdf in range(pdfs):
                staying[pdf] = leaving[pdf] = HOPELESS if is_end and not sounds.may_end[pdf] else 0
        else:
            later = prospects.entering[frame + 1]
            for pdf in range(pdfs):
                leaving[pdf] = HOPELESS
            _raise_to_best(sounds.after, later, leaving)
            for pdf in range(pdfs):
                staying[pdf] = leaving[pdf] if leaving[pdf] > later[pdf] else later[pdf]
            _raise_to_best(sounds.within, later, staying)
        emissions = scores[frame]
        for pdf in range(pdfs):
            entering[pdf] = emissions[pdf] + staying[pdf]
        best = highest(entering[:pdfs])
        for pdf in range(pdfs):
            behind = entering[pdf] - best
            entering[pdf] = behind if behind > HOPELESS else HOPELESS  # also for the NaN of a frame with no scores
        entering[pdfs:] = HOPELESS
        _raise_to_best(sounds.groups, entering, entering[pdfs:])
