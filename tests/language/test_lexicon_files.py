import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from asrfeat.errors import InputError
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.lexicon_files import read_lexicon

CLEAN = Lexicon.of({"A": ["AH", "EY"], "GO": ["G OW"]})


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("lexicon") / "words.dict"

    def read(text, saved_as="utf-8", **options):
        path.write_bytes(text.encode(saved_as))
        return read_lexicon(path, **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        ";;; CMUdict\nA  AH0\nA(1)  EY1\nGO  G OW1\n",
        "A AH0\nA(2) EY1 # the letter\nGO G OW1",
        "!SIL SIL\nA\tAH\nA\tEY\r\n\r\nGO\tG OW\n",
        "A\tAH\nA\tEY\nGO\tG\tOW\n",
        "A 1.0 AH\nA 1 EY\nGO 1,0 G OW\n",
        "A\t1\t0.2\t1.1\t0.9\tAH\nA\tEY\nGO\t1\t1\t1\t1\tG OW\n",
        "!ENTER [] sil\nA [a] AH sp\nA AH sil\nA [a] 1.0 EY sp\nGO G OW sp\n",
        "; TIMIT\nA~det  /AH/\nA~n  /EY1/\nGO  /G OW1/\n",
        'My words\nword,phones\nA,AH\nA,EY\n"GO","G OW"\n,\n',
        '"A"\t"１．０"\t"AH"\n"A"\t"1"\t"EY"\n"GO"\t"1"\t"G OW"\n',
        "A;AH\nA;EY\nGO;G OW\n",
        "A, AH\nA, EY\nGO, G OW\n",
    ],
)
def test_every_form_gives_the_same_lexicon(read, text):
    assert read(text) == CLEAN


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
def test_encodings(read, encoding):
    entries = {"año": ["a J o"], "canción": ["k a n T j o n"], "después": ["d e s p w e s"]}
    assert read("".join(f"{word} {phones}\n" for word, (phones,) in entries.items()), encoding) == Lexicon.of(entries)
    assert read("año a ñ o\n", encoding, encoding="latin-1") == Lexicon.of({"año": ["a ñ o"]})


@pytest.mark.parametrize(
    ("text", "entries"),
    [
        ("ma m a1\nhao h ao3\ner er2", {"ma": ["m a1"], "hao": ["h ao3"], "er": ["er2"]}),
        ('eux 2\nun 1 n\nrot 4 "o t\nbleu b l 2', {"eux": ["2"], "un": ["1 n"], "rot": ["4 o t"], "bleu": ["b l 2"]}),
        ("hello\th ə . ˈl oʊ\nma\tˈ m a˥˩", {"hello": ["h ə l oʊ"], "ma": ["m a˥˩"]}),
        (";SEMI S EH1\n#HASH HH AE1\n(PAREN P ER0", {";SEMI": ["S EH"], "#HASH": ["HH AE"], "(PAREN": ["P ER"]}),
        ("\\'EM AH M\n\"O'ER\" AO R\nCAF\\303\\251 K", {"'EM": ["AH M"], "O'ER": ["AO R"], "CAFé": ["K"]}),
        ("new york\tn uw y\n2\tt uw", {"new_york": ["n uw y"], "2": ["t uw"]}),
        ('rot\t"4 o t\nabend\t"a: %b E n t', {"rot": ["4 o t"], "abend": ["a: b E n t"]}),
        ("ONE one sp\nTHREE three sp", {"ONE": ["one"], "THREE": ["three"]}),
        ("UH-OH AH SIL OW\n<UNK> SPN", {"UH-OH": ["AH sil OW"], "<UNK>": ["SPN"]}),
        ("PHONES phones\nIPA ipa", {"PHONES": ["phones"], "IPA": ["ipa"]}),
    ],
)
def test_unusual_words_and_phones(read, text, entries):
    assert read(text) == Lexicon.of(entries)


def test_stress_and_probabilities_can_be_kept(read):
    assert read("A 0.75 AH0\nA 2.5e-1 EY1", keep_stress=True) == Lexicon({"A": [(["AH0"], 0.75), (["EY1"], 0.25)]})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A AH\n\nGO\n", ":3: 'GO' has no phones"),
        ("A 1.0 AH\nGO 0.5\n", ":2: 'GO' has no phones"),
        ("A 1.0 AH\nGO -0.7 G OW\n", ":2: the probability of 'GO' is -0.7"),
        ("A 0.5 AH\nGO 12 G OW\n", ":2: the probability of 'GO' is 12"),
        ("A 0.5 AH\nGO #DIV/0! G OW\n", ":2: the probability of 'GO' is #DIV/0!, not a number"),
        ("hello\t/həˈloʊ/\n", ":1: the phones .* separated by spaces"),
        ("Exported words\nA AH\nGO G OW\nNO N OW\n", ":1: 'words' is no phone"),
        (";;; nothing\n", ": no pronunciations"),
    ],
)
def test_a_fault_is_named_with_its_line(read, text, message):
    with pytest.raises(InputError, match=r"words\.dict" + message):
        read(text)


@settings(max_examples=300)
@given(st.lists(st.sampled_from([*' \t\n\n,;|"/\\[]#.ˈé', " a", " AH0", " 0.5", " 1", " sil", "(2)"])).map("".join))
def test_any_text_gives_usable_entries_or_an_input_error(read, text):
    try:
        lexicon = read(text)
    except InputError as error:
        assert "words.dict" in str(error)
    else:
        assert all(name.split() == [name] for name in (*lexicon, *lexicon.phones))


def test_real_lexicons(corpora, htk):
    assert read_lexicon(corpora / "an4/etc/an4.dic")["AND"] == ((("AE", "N", "D"), 1), (("AH", "N", "D"), 1))
    timit = read_lexicon(corpora / "timit-sample/timitdic.txt")
    assert (len(timit.phones), timit["about"][0].phones) == (45, ("ax", "b", "aw", "t"))
    from_htk = read_lexicon(htk / "model/dict")
    assert (len(from_htk), from_htk["A"]) == (101, CLEAN["A"])


@pytest.mark.parametrize(
    "text",
    [
        "<eps> <eps> SIL\nA A AH0_S\nA A EY1_S\nGO GO G_B OW1_E\n",
        "<eps> <eps> SIL\nA A AH\nA A EY\nGO GO G OW\n",
        "!SIL 1.0 SIL_S\nA 1.0 AH_S #1\nA 1.0 EY_S\nGO 1.0\tG_B OW_E #2\n",
        "A 1.0 0.2 1.0 1.0 AH_S #1\nA 1.0 0.2 1.0 1.0 EY_S\nGO 1.0 0.3 1.1 0.9 G_B OW_E\n",
    ],
)
def test_the_lexicons_that_kaldi_derives(read, text):
    assert read(text) == CLEAN


def test_a_word_that_is_its_own_first_phone_is_kept(read):
    assert read("a a\no o w\n") == Lexicon.of({"a": ["a"], "o": ["o w"]})
