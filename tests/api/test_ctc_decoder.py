"""`asrfeat.CtcDecoder`, and what users of other decoders run into."""

import gc
import multiprocessing
import pickle
import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise

import numpy as np
import pytest
import torch

from asrfeat import CtcDecoder, InputError
from asrfeat.api import ctc_language
from tests.ctc_cases import LETTERS, SENTENCES, arpa, bigram, frames, noisy, spoken

CAT_OR_CAP = spoken("the caX sat", X={"t": 0.2, "p": 0.8})
PIECES = ["<blank>", "▁the", "▁c", "at", "▁s", "▁", "sp", "a", "t", "▁cat", "<unk>"]


@pytest.fixture(scope="module")
def decoder(tmp_path_factory):
    return CtcDecoder(LETTERS, lm=arpa(tmp_path_factory.mktemp("lm") / "lm.arpa.gz"))


def test_the_language_model_decides_what_the_scores_leave_open(decoder):
    assert CtcDecoder(LETTERS).decode(CAT_OR_CAP).text == "the cap sat"
    result = decoder.decode(CAT_OR_CAP)
    assert [(w.label, w.start, w.end) for w in result.words] == [
        ("the", 0, 0.1),
        ("cat", 0.16, 0.26),
        ("sat", 0.32, 0.42),
    ]
    assert "cat" in repr(result)
    assert decoder.lattice(CAT_OR_CAP).words == ("the", "cat", "sat")
    assert decoder.lattice(CAT_OR_CAP).oracle_errors(["the", "cap", "sat"]) == 0


def test_an_unknown_word_has_a_cost_that_can_be_set():
    table = spoken("the caX sat", X={"t": 0.01, "p": 0.99})
    assert CtcDecoder(LETTERS, bigram(), unknown_cost=0).decode(table).text == "the cap sat"
    assert CtcDecoder(LETTERS, bigram(), unknown_cost=5).decode(table).text == "the cat sat"


@pytest.mark.parametrize("text", ["the zyx qwv sat", "zyx a qwv", "a zyx a", "q z the jjkk"])
def test_words_do_not_run_together_around_unknown_words(decoder, text):
    assert decoder.decode(spoken(text.replace(" ", "S"), S={"|": 0.8, "<pad>": 0.2})).text == text


@pytest.mark.parametrize("change", [str.upper, str.title])
def test_a_language_model_may_have_another_letter_case(change):
    assert CtcDecoder(LETTERS, bigram(list(map(change, SENTENCES)))).decode(CAT_OR_CAP).text == "the cat sat"
    assert CtcDecoder([token.upper() for token in LETTERS], bigram()).decode(CAT_OR_CAP).text == "THE CAT SAT"


def test_where_both_have_two_cases_the_language_model_chooses():
    tokens = ["_", "|", "a", "A", "l"]
    table = frames(tokens, {"a": 0.6, "A": 0.4}, "l", "|", {"a": 0.4, "A": 0.6})
    assert CtcDecoder(tokens, bigram(["Al a"])).decode(table).text == "Al a"


def test_a_language_model_of_another_script_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"ru\.arpa: the tokens .* spell only 0 of the 3 words .* кот"):
        CtcDecoder(LETTERS, arpa(tmp_path / "ru.arpa", ["кот и пёс"]))
    with pytest.raises(InputError, match="has only 0 of the lexicon's 2 words"):
        CtcDecoder(LETTERS, bigram(), ["oui", "non"])


def test_a_binary_kenlm_file_is_refused(tmp_path):
    (tmp_path / "lm.bin").write_bytes(b"mmap lm http://kheafield.com/code format version 5\n" + bytes(100))
    with pytest.raises(InputError, match=r"lm\.bin: is a binary KenLM file.*give the ARPA file"):
        CtcDecoder(LETTERS, tmp_path / "lm.bin")


def test_a_weight_of_zero_equals_no_language_model():
    tables = [noisy(text, seed) for seed, text in enumerate(SENTENCES)]
    assert CtcDecoder(LETTERS, bigram(), lm_weight=0).decode(tables) == CtcDecoder(LETTERS).decode(tables)


def test_the_cache_keeps_a_language_model_until_its_file_changes(tmp_path, monkeypatch):
    monkeypatch.setattr(ctc_language, "CACHED_FROM", 0)
    path = arpa(tmp_path / "lm.arpa")
    first = CtcDecoder(LETTERS, path).n_best(CAT_OR_CAP)
    with monkeypatch.context() as patch:
        patch.delattr(ctc_language, "read_ngram")
        assert CtcDecoder(LETTERS, path).n_best(CAT_OR_CAP) == first
    assert CtcDecoder(LETTERS, arpa(path, ["the cap sat"])).decode(CAT_OR_CAP).text == "the cap sat"


@pytest.mark.parametrize(
    ("tokens", "settings", "said", "text"),
    [
        (["a", "b", " ", ""], {}, "a b _ b", "ab b"),
        ({"[PAD]": 3, "|": 0, "a": 1, "b": 2}, {}, "a | b", "a b"),
        (["a", "-", "b", "/"], {"blank": 1, "delimiter": "/"}, "a b / a", "ab a"),
        (["a", "b", "|", "x"], {"blank": -1}, "a x a | b", "aa b"),
        (["_", "play", "##ing", "a", "[UNK]"], {}, "a play [UNK] ##ing a", "a playing a"),
        (["_", "Ġa", "b"], {"delimiter": "Ġ"}, "Ġa b Ġa", "ab a"),
        (["_", "AH", "N", "G"], {}, "AH N G", "AH N G"),
        (["_", "N", "G", "NG"], {"lm": bigram(["NG N G"])}, "N G NG", "N G NG"),
        (["_", "你", "好", "吗"], {}, "你 好 吗", "你好吗"),
        (["_", "你", "好", "吗", "啊"], {"lm": bigram(["你好 吗"])}, "你 好 吗 啊", "你好 吗 啊"),
    ],
)
def test_tokens_of_every_kind(tokens, settings, said, text):
    decoder = CtcDecoder(tokens, **settings)
    rows = [" " if token == "_" else token for token in said.split()]
    assert decoder.decode(frames(decoder.tokens.names, *rows, blank=decoder.tokens.blank)).text == text


def test_word_pieces_have_their_times_in_order():
    decoder = CtcDecoder(PIECES, bigram(), frame_shift=0.04)
    words = decoder.decode(frames(PIECES, "▁the", "▁c", "at", "▁", "sp", "a", "t", "▁s", "at")).words
    expected = [("the", 0, 0.04), ("cat", 0.08, 0.2), ("spat", 0.32, 0.52), ("sat", 0.56, 0.68)]
    assert [(word.label, word.start, word.end) for word in words] == expected
    for seed in range(10):
        words = decoder.decode(3 * torch.randn(60, len(PIECES), generator=torch.Generator().manual_seed(seed))).words
        assert all(a.start < a.end <= b.start < b.end <= 2.4 and 0 < a.confidence <= 1 for a, b in pairwise(words))


@pytest.mark.parametrize(
    "lines",
    [
        "THE\nCAT\nSAT\n",
        "THE DH AH0\nCAT K AE1 T\nSAT S AE1 T\n",
        "the\tt h e |\ncat\tc a t |\nsat\ts a t |\n",
    ],
)
def test_a_lexicon_file_closes_the_vocabulary(tmp_path, lines):
    (tmp_path / "lexicon.txt").write_text(lines)
    decoder = CtcDecoder(LETTERS, lexicon=tmp_path / "lexicon.txt")
    assert decoder.decode(spoken("the cap sat")).text == "the cat sat"
    assert decoder.decode(spoken("the ca").masked_fill(spoken("the ca") < -1, -torch.inf)).text == "the"


def test_scores_of_any_type_and_layout_give_the_same(decoder):
    table = noisy("the cat sat on the mat", 3).bfloat16().float()
    expected = decoder.decode(table)
    frozen = table.numpy().copy()
    frozen.flags.writeable = False
    views = table.T.contiguous().T, np.asfortranarray(table), table.numpy()[::-1].copy()[::-1], frozen
    types = table.double(), table.bfloat16(), table.numpy().astype(">f8"), table.clone().requires_grad_()
    assert all(decoder.decode(other) == expected for other in (*views, *types))
    for other in (table.half(), table.log_softmax(1), table + 100, table.softmax(1)):
        result = decoder.decode(other)
        assert (result.text, result.score) == (expected.text, pytest.approx(expected.score, abs=1e-3))


def test_a_padded_batch_equals_its_utterances_one_by_one(decoder):
    tables = [*(noisy(text, seed) for seed, text in enumerate(SENTENCES)), torch.empty(0, len(LETTERS))]
    padded = torch.nn.utils.rnn.pad_sequence(tables, batch_first=True, padding_value=torch.nan)
    expected = [decoder.decode(table) for table in tables]
    threads = torch.get_num_threads()
    torch.set_num_threads(2)
    try:
        assert decoder.decode(padded, lengths=torch.tensor([len(table) for table in tables])) == expected
    finally:
        torch.set_num_threads(threads)
    assert decoder.decode(tables) == expected
    assert (expected[-1].text, expected[-1].words, decoder.decode([]), decoder.stream().finish().text) == (
        "",
        (),
        [],
        "",
    )
    assert [entry.text for entry in decoder.n_best(tables[-1])] == [""]


@pytest.mark.parametrize(
    ("scores", "lengths", "message"),
    [
        (torch.zeros(5, 30), None, "30 columns, but there are 29 tokens; the blank needs a token too"),
        (torch.zeros(29, 50), None, "50 columns, but there are 29 tokens; they seem to be transposed"),
        (torch.zeros(29), None, r"shape \[frames, tokens\], not \[29\]"),
        (torch.zeros(5, 29, dtype=torch.int64), None, "cannot be of type torch.int64"),
        ("scores.npy", None, "not a str"),
        (
            torch.zeros(5, 29).index_put_((torch.tensor(3), torch.tensor(7)), torch.tensor(torch.nan)),
            None,
            "3 hold NaN",
        ),
        (torch.full((5, 29), -torch.inf), None, "frame 0 .* all -inf"),
        (torch.zeros(2, 5, 29), [5], "each of the batch's 2 utterances"),
        (torch.zeros(2, 5, 29), [5, 6], "from 0 to 5, not 6"),
        (torch.zeros(2, 5, 29), [1.0, 0.5], "whole number"),
    ],
)
def test_bad_scores_are_named(decoder, scores, lengths, message):
    with pytest.raises(InputError, match=message):
        decoder.decode(scores, lengths)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"blank": 29}, "blank 29"),
        ({"delimiter": "▁"}, "no token is the delimiter"),
        ({"beam": 0}, "beam cannot be 0"),
        ({"lm_weight": -1}, "lm weight cannot be -1"),
        ({"max_active": 2.5}, "max active cannot be 2.5"),
        ({"frame_shift": 0}, "frame shift"),
        ({"hotwords": "kaldi"}, "kaldi: no such file; hot words are a list"),
        ({"lexicon": []}, "has no words"),
        ({"lm": "none.arpa"}, r"none\.arpa"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        CtcDecoder(LETTERS, **settings)


def test_a_stream_gives_the_best_words_so_far(decoder):
    stream = decoder.stream()
    assert [stream.feed(chunk).text for chunk in spoken("the cat ran").split(10)] == [
        "the c",
        "the cat ra",
        "the cat ran",
    ]
    assert stream.finish().text == "the cat ran"
    with pytest.raises(InputError, match="has ended"):
        stream.feed(CAT_OR_CAP)


def test_hot_words_count_when_built_in_or_for_one_call(decoder, tmp_path, caplog):
    table = spoken("the Xat sat on a Yog", X={"c": 0.3, "k": 0.7}, Y={"l": 0.3, "b": 0.7})
    (tmp_path / "hot.txt").write_text('# names\n"Kát",\nкот\n', encoding="utf-16")
    assert decoder.decode(table, hotwords=tmp_path / "hot.txt").text == "the kat sat on a log"
    assert "cannot spell 1 of the hot words, which are left out: кот" in caplog.text
    assert decoder.decode(table).text == "the cat sat on a log"
    assert decoder.decode(table, hotwords=["the bog", "ka"]).text == "the cat sat on a log"
    built = CtcDecoder(LETTERS, bigram(), hotwords=["on a bog"])
    assert built.decode(table).text == "the cat sat on a bog"
    assert built.stream(hotwords=["KAT"]).feed(table).text == "the kat sat on a bog"


def test_tuning_mends_bad_weights():
    texts = SENTENCES * 2
    tables = [noisy(text, seed) for seed, text in enumerate(texts)]
    decoder = CtcDecoder(LETTERS, bigram(), lm_weight=0.0, penalty=6.0, max_active=20)

    def right():
        return sum(result.text == text for result, text in zip(decoder.decode(tables), texts, strict=True))

    before = right()
    assert decoder.tune(tables, [text.upper() + "." for text in texts]) is decoder
    assert right() >= before + 4
    assert decoder.options.lm_weight > 0 and decoder.dev_error_rate < 10
    with pytest.raises(InputError, match="each of the 8 utterance"):
        decoder.tune(tables, texts[1:])


def test_a_known_text_is_aligned_where_it_is_decoded(decoder):
    table = spoken("the zoo sat on a mat")
    result = decoder.align(table, "The zoo sat, on a mat!")
    assert result.text == "The zoo sat on a mat"
    assert [word.start for word in result.words] == [word.start for word in decoder.decode(table).words]
    assert "".join(phone.label for phone in result.phones) == "thezoosatonamat"
    assert result.confidence > 0.9 > 0.5 > decoder.align(table, "big pup dives").confidence
    with pytest.raises(InputError, match="2 frames are too few"):
        decoder.align(table[:2], "the zoo")


def test_numerals_hyphens_and_foreign_words_are_aligned(decoder, caplog):
    result = decoder.align(spoken("we had twenty two well fed cats in qqq town"), "We had 22 well-fed cäts in Ωω town")
    starts = {word.label: round(word.start / 0.04) for word in result.words}
    assert (starts["22"], starts["cäts"], starts["town"]) == (7, 27, 39)
    assert "".join(phone.label for phone in result.phones) == "wehadtwentytwowellfedcatsinspntown"
    assert "1 words cannot be spelt" in caplog.text
    # These tokens cannot spell "five", though English has phones for it.
    assert CtcDecoder(PIECES).align(frames(PIECES, "▁cat", "▁s", "at", "▁the"), "cat 5 the").text == "cat 5 the"


def test_word_pieces_are_aligned_however_the_model_cut_them():
    table = frames(PIECES, "▁c", "a", "t", "▁", "sp", "at", "▁cat")
    result = CtcDecoder(PIECES).align(table, "cat spat cat")
    assert [phone.label for phone in result.phones] == ["▁c", "a", "t", "▁", "-sp", "at", "▁cat"]
    assert [word.start for word in result.words] == [0, 0.12, 0.24]


def test_a_long_and_loose_text_is_aligned(decoder):
    generator = np.random.default_rng(0)
    said = ["".join(generator.choice(LETTERS[2:-1], 5)) for _ in range(260)]
    unsaid = ["never", "spoken", "words", "stand", "right", "here"]
    result = decoder.align(spoken(" ".join(said)), " ".join([*said[:60], *said[80:200], *unsaid, *said[200:]]))
    expected = [(word, pytest.approx(0.24 * place)) for place, word in enumerate(said) if not 60 <= place < 80]
    assert [(word.label, word.start) for word in result.words] == expected
    assert [span.label for span in result.unsaid] == [" ".join(unsaid)]
    assert [(round(span.start / 0.24), round(span.end / 0.24)) for span in result.untranscribed] == [(60, 80)]


def test_speech_that_is_mostly_blanks_is_not_taken_for_a_pause(decoder):
    second = torch.cat([spoken("kwjz")[::2], frames(LETTERS, *["<pad>"] * 23)])
    result = decoder.align(torch.cat([spoken("the cat sat on the mat "), second.repeat(5, 1)]), SENTENCES[0])
    assert [(round(span.start), round(span.end)) for span in result.untranscribed] == [(1, 5)]


def test_a_decoder_is_pickled_and_works_in_a_spawned_worker(decoder):
    expected = decoder.decode(CAT_OR_CAP)
    assert pickle.loads(pickle.dumps(decoder)).decode(CAT_OR_CAP) == expected
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert pool.submit(decoder.decode, CAT_OR_CAP.numpy()).result() == expected


def test_a_decoder_does_not_grow_over_a_thousand_calls(decoder):
    def blocks_after(calls):
        for call in range(calls):
            decoder.decode(
                CAT_OR_CAP,
                hotwords=[f"cap {LETTERS[2 + call % 26]}{LETTERS[2 + call // 40]}"] if call % 20 == 0 else None,
            )
        gc.collect()
        sys._clear_type_cache()  # it holds names that Numba has looked up, up to a fixed number
        return sys.getallocatedblocks()

    size = len(pickle.dumps(decoder))
    before = blocks_after(20)
    assert blocks_after(1000) < before + 200
    assert len(pickle.dumps(decoder)) <= 1.1 * size
