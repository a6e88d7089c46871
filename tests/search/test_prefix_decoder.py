"""The CTC search against an enumeration of all paths, and its pruning and memory."""

import math
from collections import defaultdict
from itertools import groupby, pairwise, product

import numpy as np
import pytest
import torch

from asrfeat import CtcDecoder
from asrfeat.kernels.cpu.ctc import stream
from asrfeat.kernels.cpu.ctc.tables import LINKS, LIVE
from asrfeat.language.lexicon import Lexicon
from asrfeat.search.prefix_decoder import UNKNOWN_WORD
from tests.ctc_cases import LETTERS, SENTENCES, bigram, noisy, spoken

EXACT = {"beam": None, "max_active": None}
NGRAM = bigram(["a ab", "ab ba a", "b a", "aab"])
# Each scheme's tokens, and how a plain program would make words of them.
SCHEMES = {
    "bar": (["_", "a", "b", "|"], lambda tokens: "".join(tokens).replace("|", " ")),
    "space": (["a", " ", "b", "_"], "".join),
    "marked starts": (["▁a", "_", "b", "▁ab", "▁", "a"], lambda tokens: "".join(tokens).replace("▁", " ")),
    "marked insides": (["_", "a", "##b", "ab", "##a"], lambda tokens: " ".join(["", *tokens]).replace(" ##", "")),
}


def random_table(seed, length, columns):
    return (1.5 * torch.randn(length, columns, generator=torch.Generator().manual_seed(seed))).log_softmax(1)


def by_enumeration(table, tokens):
    """The summed probability of each sequence of tokens."""
    sums = defaultdict(float)
    rows = table.double().exp().tolist()
    for path in product(range(len(tokens)), repeat=len(rows)):
        labels = tuple(tokens[column] for column, _ in groupby(path) if tokens[column] != "_")
        sums[labels] += math.prod(row[column] for row, column in zip(rows, path, strict=True))
    return sums


def by_text(table, tokens, join):
    sums = defaultdict(float)
    for labels, probability in by_enumeration(table, tokens).items():
        sums[" ".join(join(labels).split())] += probability
    return sums


def language_score(words, unknown_cost):
    total, state = 0.0, NGRAM.start()
    for word in words:
        score, state = NGRAM.follow(state, word)
        total += score if word in NGRAM.number else UNKNOWN_WORD - unknown_cost * len(word)
    return total + NGRAM.finish(state)


def test_two_frames_sum_to_a_letter_that_is_on_no_best_path():
    table = torch.tensor([[0.6, 0.4], [0.6, 0.4]]).log()
    decoder = CtcDecoder(["<blank>", "a"])
    result = decoder.decode(table)
    assert result.text == "a"
    assert math.exp(result.score) == pytest.approx(0.64) == result.words[0].confidence
    assert {entry.text: math.exp(entry.acoustic) for entry in decoder.n_best(table)} == pytest.approx(
        {"a": 0.64, "": 0.36}
    )


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("seed", range(3))
def test_with_no_pruning_every_text_has_the_sum_of_its_paths(scheme, seed):
    tokens, join = SCHEMES[scheme]
    table = random_table(seed, 5, len(tokens))
    settings = {"lm_weight": 0.7, "penalty": 0.4, "unknown_cost": 0.5, "hotword_weight": 0.3}
    decoder = CtcDecoder(tokens, NGRAM, hotwords=["a a", "ab", "a ab"], blank="_", **settings, **EXACT)
    expected = {}
    for text, probability in by_text(table, tokens, join).items():
        words = text.split()
        language = language_score(words, 0.5)
        pairs = list(pairwise(words))
        hot_letters = 2 * words.count("ab") + 2 * pairs.count(("a", "a")) + 3 * pairs.count(("a", "ab"))
        score = math.log(probability) + 0.7 * language + 0.4 * len(words) + 0.3 * hot_letters
        expected[text] = pytest.approx((score, math.log(probability), language), abs=1e-4)
    found = decoder.n_best(table, 10_000)
    assert {entry.text: entry[1:] for entry in found} == expected
    assert [entry.score for entry in found] == sorted((entry.score for entry in found), reverse=True)
    best = decoder.decode(table)
    assert (best.text, best.score) == (found[0].text, pytest.approx(found[0].score))


@pytest.mark.parametrize("seed", range(3))
def test_a_lexicon_leaves_the_texts_that_have_only_its_words(seed):
    tokens, join = SCHEMES["bar"]
    table = random_table(seed, 6, len(tokens))
    decoder = CtcDecoder(tokens, lexicon=["ab", "b", "bba"], hotwords=["aa"], **EXACT)
    sums = by_text(table, tokens, join)
    expected = {text: sums[text] for text in sums if set(text.split()) <= {"ab", "b", "bba", "aa"}}
    assert {e.text: math.exp(e.acoustic) for e in decoder.n_best(table, 10_000)} == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_pronunciations_with_no_delimiter_are_divided_in_every_way(seed):
    tokens = ["_", "AH", "B"]
    said = {"a": [("AH",)], "uh": [("AH",)], "ab": [("AH", "B"), ("B", "B", "AH")]}

    def sentences(phones):
        if not phones:
            yield ()
        for word, variants in said.items():
            for variant in (variant for variant in variants if phones[: len(variant)] == variant):
                yield from ((word, *rest) for rest in sentences(phones[len(variant) :]))

    table = random_table(seed, 6, len(tokens))
    expected = defaultdict(float)
    for phones, probability in by_enumeration(table, tokens).items():
        for words in sentences(phones):
            expected[" ".join(words)] = max(expected[" ".join(words)], probability)  # the best pronunciation
    lexicon = Lexicon({word: [(variant, 1.0) for variant in variants] for word, variants in said.items()})
    found = CtcDecoder(tokens, lexicon=lexicon, hotwords=["uh ab"], hotword_weight=1.0, **EXACT).n_best(table, 10_000)
    assert {entry.text: math.exp(entry.acoustic) for entry in found} == pytest.approx(expected, rel=1e-4)
    for entry in found:
        assert entry.score - entry.acoustic == pytest.approx(4 * entry.text.count("uh ab"), abs=1e-4)


def test_a_confidence_is_the_share_of_the_texts_that_have_the_word():
    table = spoken("the X Yat", X={"a": 0.7, "i": 0.3}, Y={"c": 0.6, "m": 0.25, "r": 0.15})
    words = CtcDecoder(LETTERS).decode(table).words
    assert [(word.label, round(word.confidence, 3)) for word in words] == [("the", 1.0), ("a", 0.7), ("cat", 0.6)]


def test_the_usual_beam_finds_nearly_all_that_a_wide_one_does():
    tables = [noisy(SENTENCES[seed % 4], seed) for seed in range(24)]
    usual, wide, none = (
        [result.text for result in CtcDecoder(LETTERS, bigram(), **settings).decode(tables)]
        for settings in ({}, {"beam": 16, "max_active": 500}, {"lm_weight": 0})
    )
    assert sum(a == b for a, b in zip(usual, wide, strict=True)) >= 22
    assert sum(text in SENTENCES for text in none) + 6 <= sum(text in SENTENCES for text in usual)


@pytest.mark.parametrize("table", [torch.zeros(30, len(LETTERS)), noisy("the cat ran", 0, noise=6)])
def test_no_more_than_max_active_outlive_a_frame_even_if_all_tie(table):
    fed = CtcDecoder(LETTERS, max_active=7, beam=None).stream()
    for row in table.split(1):
        fed.feed(row)
        assert fed._search._search.pools.counts[LIVE] == 7


def test_small_pools_change_nothing(monkeypatch):
    table = noisy(" ".join(SENTENCES * 3), 1)
    decoder = CtcDecoder(LETTERS, bigram())
    expected = decoder.decode(table), decoder.n_best(table)
    monkeypatch.setattr(stream, "FIRST_PREFIXES", 1)
    monkeypatch.setattr(stream, "FIRST_RECORDS", 1)
    assert (decoder.decode(table), decoder.n_best(table)) == expected


@pytest.mark.parametrize("lexicon", [None, " ".join(SENTENCES).split()])
def test_a_stream_ends_as_decode_does_whatever_its_chunks(lexicon):
    decoder = CtcDecoder(LETTERS, bigram(), lexicon, hotwords=["a log"])
    for seed in range(4):
        table = noisy(" ".join(SENTENCES * 2), seed)
        whole = decoder.decode(table)
        fed = decoder.stream()
        for chunk in np.split(table.numpy(), np.sort(np.random.default_rng(seed).integers(len(table), size=4**seed))):
            fed.feed(chunk)
        result = fed.finish()
        assert [(w.label, w.start, w.end) for w in result.words] == [(w.label, w.start, w.end) for w in whole.words]
        assert [w.confidence for w in result.words] == pytest.approx([w.confidence for w in whole.words])
        assert result.score == whole.score


@pytest.mark.parametrize(("noise", "minutes"), [(1.5, 60), (3.0, 4)])
def test_a_long_stream_leaves_the_search_no_larger(noise, minutes):
    decoder = CtcDecoder(LETTERS, bigram())
    fed = decoder.stream()
    minute = noisy(" ".join(SENTENCES * 22), 0, noise)[:3000]
    sizes = []
    for _ in range(minutes):
        for chunk in minute.split(1000):
            fed.feed(chunk)
            pools = fed._search._search.pools
            assert pools.counts[LINKS] <= stream.MOST_UNSETTLED
        sizes.append(sum(array.nbytes for array in pools))
    assert sizes[-1] <= 1.5 * sizes[1]
    result = fed.finish()
    assert len(result.words) > 350 * minutes
    assert result.text == decoder.decode(minute.repeat(minutes, 1)).text
