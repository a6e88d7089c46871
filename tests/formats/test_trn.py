import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from asrfeat.errors import InputError
from asrfeat.formats.trn import read_trn, write_trn

WORDS = st.lists(st.sampled_from(["a", "año", "(uh)", ";;", ")", "%20"]), max_size=4).map(tuple)


@given(st.dictionaries(st.text("%2 0()8;\n\u00a0é", min_size=1), WORDS))
@example({"take (1)": (), "e\u0301": (";;",), "100%": ("a",), "a%20b": (), "a b": (), "\udce9": ()})
def test_ids_and_words_survive(tmp_path_factory, transcripts):
    path = tmp_path_factory.getbasetemp() / "a.trn"
    write_trn(path, transcripts)
    assert list(read_trn(path).items()) == list(transcripts.items())


def test_the_file_is_what_sclite_reads(tmp_path):
    write_trn(tmp_path / "a.trn", {"s-1": ["A", "B"], "s-take (2)": []})
    assert (tmp_path / "a.trn").read_text() == "A B (s-1)\n(s-take%20%282%29)\n"


def test_files_from_elsewhere(tmp_path):
    (tmp_path / "a.trn").write_text(";; made by (someone)\n\nA\t(UH) B(one) \nC (take (2))")
    assert read_trn(tmp_path / "a.trn") == {"one": ("A", "(UH)", "B"), "take (2)": ("C",)}


@pytest.mark.parametrize(("line", "cause"), [("B", "utterance id"), ("B ()", "utterance id"), ("B (a)", "twice")])
def test_faults_are_named(tmp_path, line, cause):
    (tmp_path / "a.trn").write_text(f"A (a)\n{line}\n")
    with pytest.raises(InputError, match=rf"a\.trn:2: .*{cause}"):
        read_trn(tmp_path / "a.trn")


def test_a_word_that_would_read_back_as_two_is_refused(tmp_path):
    with pytest.raises(InputError, match="white space"):
        write_trn(tmp_path / "a.trn", {"a": ["new york"]})
