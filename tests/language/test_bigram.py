import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from asrfeat.language.arpa import read_arpa
from asrfeat.language.bigram import estimate_bigram
from asrfeat.language.ngram import END, START
from asrfeat.language.texts import Text


def perplexity(model, sentences):
    return model.perplexity(Text.of(sentences).for_model(model)).perplexity


@given(st.lists(st.lists(st.sampled_from("abcdefg?"), max_size=8), max_size=30))
def test_every_history_sums_to_one_and_no_bigram_is_below_its_back_off(sentences):
    model = estimate_bigram(sentences, "abcdefgz")
    assert set(model.words) == {*"abcdefgz", START, END, *["<unk>"] * any("?" in words for words in sentences)}
    unigrams = {word: score for word, score in model.listed_after(None).items() if word != START}
    for history in (START, *"abcdefgz"):
        scores = {word: model.log_probability(history, word) for word in unigrams}
        assert sum(map(math.exp, scores.values())) == pytest.approx(1, abs=1e-5)
        assert all(-math.inf < model.backoff_weight(history) + unigrams[w] <= scores[w] + 1e-5 for w in scores)


def test_a_history_that_lists_every_word_still_backs_off_below_them():
    model = estimate_bigram([list("aab"), list("aaaaaaa"), list("bba")], "ab")
    listed, unigrams = model.listed_after("a"), model.listed_after(None)
    assert set(listed) == {"a", "b", END}
    assert all(model.backoff_weight("a") + unigrams[word] < score for word, score in listed.items())


def test_a_worked_example():
    model = estimate_bigram([["a", "b"], ["a"]], "abc")
    unigram = (1 - 0.5) / 4 + (0.5 + 0.5 + 1) / 4 / 4  # a and b follow one word each, and the end follows two
    assert math.exp(model.listed_after(None)["b"]) == pytest.approx(unigram)
    assert math.exp(model.log_probability("a", "b")) == pytest.approx((1 - 0.5) / 2 + 0.5 * unigram)
    assert model.log_probability("a", "?") == -math.inf


def test_a_frequent_word_with_one_history_is_unlikely_elsewhere():
    model = estimate_bigram(
        [["san", "francisco"]] * 20 + [[w, "cat"] for w in "abc"], [*"abcd", "san", "francisco", "cat"]
    )
    assert model.log_probability("d", "cat") > model.log_probability("d", "francisco")


def test_with_no_text_the_perplexity_is_the_number_of_choices():
    assert perplexity(estimate_bigram([], "abcd"), [["a", "?", "c"], []]) == pytest.approx(5)


def test_it_predicts_new_text_as_well_as_the_model_made_by_htk(corpora, htk):
    train, test = (
        [
            line.split("(")[0].split()
            for line in (corpora / f"an4/etc/an4_{name}.transcription").read_text().splitlines()
        ]
        for name in ("train", "test")
    )
    peer = read_arpa(htk / "model/bigram.arpa")
    ours, theirs = perplexity(estimate_bigram(train, peer.words), test), perplexity(peer, test)
    print(f"AN4 test perplexity: {ours:.1f}, and {theirs:.1f} with HTK's bigram")
    assert ours <= theirs
