import bz2
import gzip
import itertools
import lzma
import math
import random
import unicodedata
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from asrfeat.cli import main
from asrfeat.errors import InputError
from asrfeat.language.arpa import read_ngram, write_ngram
from asrfeat.language.kneser_ney import _discounts, estimate_ngram
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.ngram import END, START, Ngram
from asrfeat.language.texts import Text, read_texts
from asrfeat.language.vocabularies import shared_words
from asrfeat.runs.storage import load, save
from tests.search.random_tasks import as_ngram, random_table, table_score

WORDS = list("abcdefghijkl")
ARPA = """\\data\\
ngram 1=4
ngram 2=2
ngram 3=1

\\1-grams:
-99\t<s>\t-1
-0.5\tgo\t-2e-1
-2\t10\u00a0000
-1\t</s>

\\2-grams:
-0.25\t<s> go\t-0.5
-3\tgo 10\u00a0000

\\3-grams:
-4\t<s> go go
\\end\\
"""


def sentences(count, seed=0):
    """Each word leans on the one before, and some are rare."""
    rng = random.Random(seed)
    steps = ([int(rng.paretovariate(1.2)) for _ in range(rng.randint(1, 7))] for _ in range(count))
    return [[WORDS[total % len(WORDS)] for total in itertools.accumulate(own)] for own in steps]


def score(ngram, history, word):
    state = ngram.start() if history[:1] == (START,) else 0
    for before in history[history[:1] == (START,) :]:
        state = ngram.follow(state, before)[1]
    return ngram.follow(state, word)[0]


def histories(words, length):
    return [(START, *own) for n in range(length + 1) for own in itertools.product(words, repeat=n)]


@pytest.mark.parametrize("seed", range(12))
def test_back_off_is_exact_and_survives_arpa_and_saving(seed, tmp_path):
    order = 1 + seed % 5
    table = random_table(list("abc"), order, random.Random(seed))
    write_ngram(path := tmp_path / f"lm{['', '.gz', '.xz', '.bz2'][seed % 4]}", first := as_ngram(table))
    save(first, tmp_path / "saved")
    for ngram in (first, read_ngram(path), load(tmp_path / "saved"), first.with_words(["y", "z"])):
        assert ngram.order == order
        for history, word in itertools.product(histories("abc", 4), [*"abc", END]):
            expected = table_score(table, history[max(0, len(history) + 1 - order) :], word)
            assert score(ngram, history, word) == pytest.approx(expected, abs=1e-5)
    assert score(ngram, (), "z") == pytest.approx(np.median([table[own,][0] for own in (END, *"abc")]))


def plain_kneser_ney(text, order):
    """Chen and Goodman's recursion, in dictionaries."""
    padded = [(START, *own, END) for own in text]
    counts = {n: Counter(s[i : i + n] for s in padded for i in range(len(s) - n + 1)) for n in range(1, order + 1)}
    for n in range(1, order):
        continued = Counter(gram[1:] for gram in counts[n + 1])
        counts[n] = {gram: count if gram[0] == START else continued[gram] for gram, count in counts[n].items()}
    del counts[1][START,]

    def probability(history, word):
        lower = probability(history[1:], word) if history else 1 / (len(WORDS) + 1)
        level = counts[len(history) + 1]
        taken = [0, *_discounts(Counter(level.values()))]
        own = {gram[-1]: count for gram, count in level.items() if gram[:-1] == history}
        freed, count = sum(taken[min(c, 3)] for c in own.values()), own.get(word, 0)
        return (count - taken[min(count, 3)] + freed * lower) / sum(own.values()) if own else lower

    return probability


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_estimates_are_chen_and_goodmans(order, monkeypatch):
    monkeypatch.setattr("asrfeat.language.kneser_ney.BLOCK", 97)
    text, rng = sentences(150), random.Random(0)
    ngram, probability = estimate_ngram(Text.of(text).within(WORDS), order), plain_kneser_ney(text, order)
    for own in (*sentences(8, 1), rng.choices(WORDS, k=6)):
        said = (START, *own, END)
        for i in range(1, len(said)):
            expected = math.log(probability(said[max(0, i + 1 - order) : i], said[i]))
            assert score(ngram, said[:i], said[i]) == pytest.approx(expected, abs=1e-5)


def test_pruning_keeps_distributions_whole_and_the_useful_ngrams():
    text, test = (Text.of(sentences(*size)).within(WORDS) for size in ((600, 0), (200, 1)))
    models = [estimate_ngram(text, 3, threshold) for threshold in (0.0, 3e-4, 3e-3, 1.0)]
    for ngram, history in itertools.product(models, histories("bcl", 2)):
        assert sum(math.exp(score(ngram, history, word)) for word in (*WORDS, END)) == pytest.approx(1, abs=1e-5)
    sizes, perplexities = [len(own.word) for own in models], [own.perplexity(test.tokens)[0] for own in models]
    assert sizes[0] > 2 * sizes[1] > 2 * sizes[2] and models[3].order == 1
    assert perplexities[1] < 1.1 * perplexities[0] and perplexities[3] > 1.5 * perplexities[0]


def test_a_truncated_model_keeps_its_shorter_ngrams():
    trigram = estimate_ngram(Text.of(sentences(30)).within(WORDS), 3)
    bigram = trigram.truncated(2)
    assert (trigram.order, bigram.order) == (3, 2)
    for history, word in itertools.product([START, *WORDS], [*WORDS, END]):
        assert bigram.log_probability(history, word) == pytest.approx(score(trigram, (history,), word), abs=1e-5)


def sphinx_scores(path):
    from pocketsphinx import NGramModel

    peer = NGramModel.readfile(str(path))
    return lambda history, word: peer.prob([word, *history[::-1]]) * math.log(1.0001)  # the base of its logarithms


def test_sphinx_finds_our_scores_in_what_we_write(tmp_path):
    write_ngram(tmp_path / "ours.lm", ours := estimate_ngram(Text.of(sentences(100)).within(WORDS), 3, 1e-4))
    peer = sphinx_scores(tmp_path / "ours.lm")
    for *history, word in itertools.product([START, *"bcd"], "bcdl", [*"cdea", END]):
        assert score(ours, tuple(history), word) == pytest.approx(peer(history, word), abs=2e-3)


def test_we_find_sphinxs_scores_in_a_model_from_opengrm(corpora, tmp_path):
    (tmp_path / "lm").write_bytes(gzip.decompress((corpora / "novels/trigram.arpa.gz").read_bytes()))
    ours, peer = read_ngram(corpora / "novels/trigram.arpa.gz"), sphinx_scores(tmp_path / "lm")
    said = [START, *"IT WAS ONE OF THE MOST PURPLE HORSES THAT I HAD EVER SEEN".split(), END]  # noqa: SIM905
    for history, word in zip(itertools.pairwise(said), said[2:], strict=False):
        assert score(ours, history, word) == pytest.approx(peer(history, word), abs=5e-3)


@pytest.mark.parametrize(
    "encode",
    [
        str.encode,
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r").replace(".", ",").encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("latin-1"),
        *(lambda text, module=module: module.compress(text.encode()) for module in (gzip, lzma, bz2)),
    ],
)
@pytest.mark.parametrize("block", [7, 1000])
def test_any_form_of_a_file_gives_the_same(encode, block, tmp_path, monkeypatch):
    monkeypatch.setattr("asrfeat.formats.large_text.BLOCK", block)
    (tmp_path / "lm").write_bytes(encode(ARPA))
    ngram = read_ngram(tmp_path / "lm")
    found = [score(ngram, (START, "go"), word) / math.log(10) for word in ("go", "10\u00a0000", END)]
    assert found == pytest.approx([-4, -3.5, -1.7])  # the listed trigram is below its back-off, and stands


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (gzip.compress(ARPA.encode())[:-20], "truncated"),
        (lzma.compress(ARPA.encode())[:-40], "truncated"),
        (ARPA[:-12].encode(), "expected a log probability"),
        (ARPA.replace("3=1", "3=" + "9" * 18).encode(), "declared but 1 listed"),
        (ARPA.replace("go 10\u00a0000", "<s> go").encode(), "'<s> go' is listed twice"),
        (ARPA.replace("go go", "go stop").encode(), ":17: 'stop' is in a trigram"),
        (b"Trie Language Model\x03\x00\x01", "not text"),
    ],
)
def test_a_fault_is_named(data, message, tmp_path):
    (tmp_path / "lm.arpa").write_bytes(data)
    with pytest.raises(InputError, match=f"lm.arpa.*{message}"):
        read_ngram(tmp_path / "lm.arpa")


@given(st.integers(0, len(ARPA)), st.integers(0, 9), st.text(" \n\\-=0139.einfgo<>/s", max_size=5))
def test_a_damaged_file_gives_finite_scores_or_an_input_error(tmp_path_factory, place, removed, added):
    (path := tmp_path_factory.getbasetemp() / "damaged.lm").write_text(ARPA[:place] + added + ARPA[place + removed :])
    try:
        ngram = read_ngram(path)
    except InputError as error:
        assert "damaged.lm" in str(error)
    else:
        assert all(math.isfinite(score(ngram, (START, "go"), word)) for word in ngram.words[1:])


def test_damaged_arrays_are_refused():
    ngram = as_ngram(random_table(list("abc"), 3, random.Random(0)))
    for change in ({"word": ngram.word + 1}, {"first": ngram.first.flip(0)}, {"backoff": ngram.backoff[:-1]}):
        with pytest.raises(InputError, match="do not fit"):
            ngram.replace(**change)


def test_words_meet_across_case_and_unicode_form():
    ngram = Ngram.uniform(["us", "US", "The", "the", unicodedata.normalize("NFD", "café"), "ışık", "don’t", "more"])
    met = {
        word: {ngram.words[n] for n in own}
        for word, own in ngram.match_words(["us", "US", "THE", "IŞIK", "DON'T"]).items()
    }
    assert met == {"us": {"us"}, "US": {"US"}, "THE": {"The", "the"}, "IŞIK": {"ışık"}, "DON'T": {"don’t"}}
    notes, lexicon = [], Lexicon.of({word: ["a"] for word in ("CAFÉ", "THE", "LESS")})
    assert shared_words(ngram, lexicon, "lm", notes.append) == {"CAFÉ", "THE"}
    assert "1 of the lexicon that it lacks (LESS) and 5 of its own" in notes[0]
    with pytest.raises(InputError, match="lm: shares only 0 words"):
        shared_words(ngram, lexicon.subset(["LESS"]), "lm", notes.append)


def test_the_command_estimates_and_measures(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("asrfeat.formats.large_text.BLOCK", 16)
    (tmp_path / "text").write_text("Go, go on!\n\n<s> go-on there </s>\n...\non")
    (tmp_path / "test").write_text("go there on\n")
    (tmp_path / "dict").write_text("GO G OW\nON AA N\nOFF AO F\n")
    text = read_texts([tmp_path / "text"], Lexicon.of({"GO": ["G"], "ON": ["N"]}))
    assert " ".join(text.words[n] for n in text.tokens) == "<s> GO GO ON </s> <s> GO ON THERE </s> <s> ON </s>"
    assert main(["lm", "text", "--order", "2", "--lexicon", "dict", "--out", "lm.arpa.gz", "--test", "test"]) == 0
    ngram = read_ngram("lm.arpa.gz")
    assert set(ngram.words) == {START, END, "GO", "ON", "OFF", "<unk>"} and ngram.order == 2
    mean = (score(ngram, (START,), "GO") + score(ngram, (), "ON") + score(ngram, ("ON",), END)) / 3
    expected = f"perplexity {math.exp(-mean):.1f}; 1 of its 3 words"
    assert expected in capsys.readouterr().out
    assert main(["lm", "--lm", "lm.arpa.gz", "--test", "test"]) == 0 and expected in capsys.readouterr().out
    assert main(["lm", "text", "--out", "text"]) == 1 and "one of the inputs" in capsys.readouterr().err
