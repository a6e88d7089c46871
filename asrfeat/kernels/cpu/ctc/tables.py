"""What the prefix search is given, and the records that it keeps."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from asrfeat.kernels.cpu.ngrams import Grams

NONE = -1
ROOT = 0  # of both tries
BOUNDARY = 0  # the symbol that stands between the words of a hot phrase
# What a token does. A token that opens a word and has no symbols is a delimiter.
SILENT, CONTINUES, OPENS, CONTINUES_OR_OPENS = range(4)


class TokenTable(NamedTuple):
    """The columns of the scores, and then one more delimiter, which ends the utterance.

    Attributes:
        role: SILENT, CONTINUES, OPENS or CONTINUES_OR_OPENS.
        first: The first of each token's symbols, and then the number of symbols.
        symbols: What the tokens spell, end to end. A symbol is a letter, or a unit of a pronunciation.
    """

    role: Int[np.ndarray, " tokens+1"]
    first: Int[np.ndarray, " tokens+2"]
    symbols: Int[np.ndarray, " symbols"]


class WordTrie(NamedTuple):
    """The spellings of the known words. A node's children are consecutive, in the order of their symbols.

    Attributes:
        first_child: Of each node, and then the number of nodes.
        symbol: That leads to each node.
        look_ahead: The best unigram log probability among the words at or under each node.
        first_entry: The first of the entries that end at each node, and then the number of entries.
        word: The number of each entry's word in the vocabulary.
        lm_word: Its number in the language model, or NONE.
        log_probability: Of each entry's pronunciation.
    """

    first_child: Int[np.ndarray, " nodes+1"]
    symbol: Int[np.ndarray, " nodes"]
    look_ahead: Float[np.ndarray, " nodes"]
    first_entry: Int[np.ndarray, " nodes+1"]
    word: Int[np.ndarray, " entries"]
    lm_word: Int[np.ndarray, " entries"]
    log_probability: Float[np.ndarray, " entries"]


class PhraseTrie(NamedTuple):
    """Aho and Corasick's automaton of the hot phrases. Its node is the longest end of the text that begins one.

    Attributes:
        first_child: Of each node, and then the number of nodes.
        symbol: That leads to each node.
        fallback: The node of its longest proper suffix.
        matched: The letters of a phrase that a node has matched so far, and whose bonus is not yet earned.
        earned: The letters of the phrases that end at a node.
        start: The node of a text with no words.
    """

    first_child: Int[np.ndarray, " nodes+1"]
    symbol: Int[np.ndarray, " nodes"]
    fallback: Int[np.ndarray, " nodes"]
    matched: Float[np.ndarray, " nodes"]
    earned: Float[np.ndarray, " nodes"]
    start: int


class Rules(NamedTuple):
    """The weights and limits of a search, in nats.

    Attributes:
        lm_weight: Multiplies the log probabilities of the words.
        penalty: Is added for each word.
        unknown_word: The log probability of a word that the language model lacks, before its letters.
        unknown_letter: That of each of its letters.
        median_word: The least log probability of a hot word that the language model lacks.
        hot_letter: Is added for each letter of a hot phrase.
        beam: May be infinite.
        max_active: The most prefixes that outlive a frame.
        is_open: Whether words outside the trie may be spelt.
        is_delimited: Whether hot phrases have a BOUNDARY around each word.
        is_pronounced: Whether the symbols are phones. The symbols of hot phrases are then the words' numbers, plus 1.
    """

    lm_weight: float
    penalty: float
    unknown_word: float
    unknown_letter: float
    median_word: float
    hot_letter: float
    beam: float
    max_active: int
    is_open: bool
    is_delimited: bool
    is_pronounced: bool


class Task(NamedTuple):
    tokens: TokenTable
    words: WordTrie
    phrases: PhraseTrie
    grams: Grams
    rules: Rules


PREFIX = np.dtype(
    [
        ("score", "f8"),  # the log of the sum over its alignments, plus `added`
        ("added", "f8"),  # the weighted scores of its finished words, and the bonuses that it has earned
        ("ahead", "f8"),  # a guess at what its unfinished word will add
        ("strongest", "f8"),  # the best of the scores that were summed in this frame, whose times it keeps
        ("text", "u8"),  # a hash of all its symbols and word ends
        ("spelling", "u8"),  # a hash of its last word
        ("key", "u8"),  # under which it is filed in this frame
        ("slot", "i4"),  # where it is filed
        ("last", "i4"),  # the token of its last frame, or NONE after a blank or a delimiter
        ("letters", "i4"),  # the symbols of its unfinished word
        ("node", "i4"),  # in the trie of words, or NONE if no known word begins so
        ("state", "i4"),  # of the language model
        ("phrase", "i4"),  # its node in the trie of hot phrases
        ("link", "i4"),  # of its last finished word
        ("piece", "i4"),  # the last token of its unfinished word that has been recorded
        ("unrecorded", "i4"),  # a token that follows `piece`, or NONE
        ("start", "i4"),  # the first frame of its last word
        ("end", "i4"),  # the frame after that word's last token
        ("word", "i4"),  # while a word is being ended: its number, or NONE if it is unknown
        ("language", "f8"),  # and its log probability
    ],
    align=True,
)

# A word of the lattice. A node is known by the best link into it, which comes before its rivals. Link 0 is the start.
LINK = np.dtype(
    [
        ("score", "f8"),  # as in PREFIX, when the word ended
        ("added", "f8"),
        ("language", "f8"),
        ("spelling", "u8"),
        ("source", "i4"),
        ("target", "i4"),
        ("word", "i4"),
        ("piece", "i4"),
        ("start", "i4"),
        ("end", "i4"),
    ],
    align=True,
)

PIECE = np.dtype([("token", "i4"), ("before", "i4")])  # a token of a word, and the piece before it or NONE

LIVE, LINKS, PIECES, TIME = range(4)  # the places in `Pools.counts`


class Pools(NamedTuple):
    """The memory of one search. The first three hold the same number of prefixes, which is a power of two.

    Attributes:
        live: The prefixes that outlived the last frame.
        offered: Those of the frame in hand.
        ended: Those that end a word before the token in hand.
        offered_slots: A hash table of `offered`.
        ended_slots: A hash table of `ended`.
        links: The words that have ended.
        pieces: Their tokens, and those of the unfinished words.
        counts: How many of `live`, `links` and `pieces` are in use, and the frames so far.
    """

    live: np.ndarray
    offered: np.ndarray
    ended: np.ndarray
    offered_slots: Int[np.ndarray, " 2*prefixes"]
    ended_slots: Int[np.ndarray, " 2*prefixes"]
    links: np.ndarray
    pieces: np.ndarray
    counts: Int[np.ndarray, " 4"]


Flags = Bool[np.ndarray, " records"]
