import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from asrfeat.errors import InputError
from asrfeat.language.arpa import read_arpa, read_ngram, write_arpa
from asrfeat.language.bigram import estimate_bigram
from asrfeat.language.ngram import END, START
from asrfeat.language.texts import Text, read_texts
from asrfeat.parts.fingerprint import fingerprint

TEXT = r"""Prose may mention \data\ too.
\data\
ngram 1=3
ngram 2=2

\1-grams:
-99 <s> -1
-0.5 go -2
-1 </s> -99

\2-grams:
-0.25 <s> go
-3 </s> <s>
\end\
"""


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("arpa") / "model.lm"

    def read(text):
        path.write_text(text)
        return read_arpa(path)

    return read


@pytest.mark.parametrize("text", [TEXT, TEXT.replace("<s>", "!ENTER").replace("</s>", "!EXIT"), TEXT.replace(".", ",")])
def test_values_become_natural_logarithms(read, text):
    model = read(text)
    assert set(model.words) == {START, END, "go"} and not model.listed_after("go") and model.listed_after(START)
    assert [word for word in model.words if word != END and model.backoff_weight(word)] == [START, "go"]
    assert math.exp(model.log_probability(START, "go")) == pytest.approx(10**-0.25)
    assert math.exp(model.log_probability("go", END)) == pytest.approx(0.001)


def test_a_written_model_reads_back(tmp_path):
    model = estimate_bigram([["a", "ñ"], ["a", "a"]], "añc")
    write_arpa(tmp_path / "model.lm", model)
    again = read_arpa(tmp_path / "model.lm")
    for history in (START, *"añc"):
        for word in (*"añc", END):
            assert again.log_probability(history, word) == pytest.approx(model.log_probability(history, word), abs=1e-6)


def test_an_independent_reader_agrees(tmp_path):
    from pocketsphinx import NGramModel

    model = estimate_bigram([["a", "b"], ["a", "a"]], "abc")
    write_arpa(tmp_path / "model.lm", model)
    peer = NGramModel.readfile(str(tmp_path / "model.lm"))
    for history, word in [(START, "a"), ("a", "b"), ("a", "c"), ("b", END)]:
        score = peer.prob([word, history]) * math.log(1.0001)  # the base of Sphinx's logarithms
        assert score == pytest.approx(model.log_probability(history, word), abs=1e-3)


def test_a_trigram_model_gives_its_bigrams_and_a_warning(read, caplog):
    text = TEXT.replace("2=2", "2=2\nngram 3=1").replace("<s> go", "<s> go -0.1")
    assert fingerprint(read(text.replace("\\end", "\\3-grams:\n-1 <s> go go\n\\end"))) == fingerprint(read(TEXT))
    assert "3-gram" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\n\\data\\", "\n", "not an ARPA"),
        ("\\end\\", "", "cut short"),
        ("2=2", "2=3", "3 2-grams are declared but 2 listed"),
        ("-0.5 go", "0.5 go", ":8: 0.5 is above 0"),
        ("-0.5 go", "nan go", ":8: 'nan' is not"),
        ("-0.5 go -2", "-0.5", ":8: expected"),
        ("<s> go", "<s> stop", ":12: 'stop' is in a bigram"),
        ("-1 </s>", "-1 go", ":9: 'go' is listed twice"),
        ("-1 </s>", "-1 stop", "no sentence could end"),
    ],
)
def test_a_fault_is_named(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(TEXT.replace(old, new))


@given(st.integers(0, len(TEXT)), st.integers(0, 6), st.text(" \n\\-=019.einf", max_size=4))
def test_a_damaged_file_gives_finite_values_or_an_input_error(read, place, removed, added):
    try:
        model = read(TEXT[:place] + added + TEXT[place + removed :])
    except InputError as error:
        assert "model.lm" in str(error)
    else:
        assert all(math.isfinite(model.log_probability(START, word)) for word in model.words if word != START)


def test_an4s_model_is_uniform(corpora):
    model = read_arpa(corpora / "an4/etc/an4.lm")
    assert model.perplexity(Text.of([["GO", "YES"]]).for_model(model)).perplexity == pytest.approx(106, abs=0.01)


def test_iarpa_gains_its_back_off_share(tmp_path):
    sections = (
        "-0.5 </s>\n-99 <s> -0.2\n-0.4 a -0.3\n-0.6 b -0.1",
        "-0.7 <s> a -0.5\n-0.8 a a",
        "-0.9 <s> a b",  # the bigram "a b" was pruned
    )
    counts = "".join(f"ngram {n}= {len(rows.splitlines())}\n" for n, rows in enumerate(sections, 1))
    body = "".join(f"\\{n}-grams:\n{rows}\n" for n, rows in enumerate(sections, 1))
    (tmp_path / "m.ilm").write_text(f"iARPA\n\n\\data\\\n{counts}{body}\\end\\\n")
    model = read_ngram(tmp_path / "m.ilm")
    assert math.exp(model.log_probability("a", "a")) == pytest.approx(10**-0.8 + 10 ** (-0.3 - 0.4))
    _, history = model.follow(model.start(), "a")
    assert math.exp(model.follow(history, "b")[0]) == pytest.approx(10**-0.9 + 10 ** (-0.5 - 0.3 - 0.6))


def test_iarpa_gives_what_irstlm_compiles(shared):
    text = read_texts([shared / "reported/iarpa/test.txt"])
    ours, theirs = (read_ngram(shared / "reported/iarpa" / name) for name in ("model.ilm", "compiled.arpa"))
    assert ours.perplexity(text.for_model(ours)) == pytest.approx(theirs.perplexity(text.for_model(theirs)), rel=1e-4)
