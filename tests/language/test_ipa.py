import shutil
import unicodedata

import numpy as np
import pytest

from asrfeat.errors import InputError
from asrfeat.language.alphabets import IPA, AsWritten
from asrfeat.language.ipa import NotIpa, main_part, parts_of, phones_of
from asrfeat.language.ipa_files import read_ipa_lexicon, read_letter_table
from asrfeat.language.ipa_tables import ipa_feature_table, ipa_spe_table
from asrfeat.language.ipa_terms import design, state_terms, terms_of
from asrfeat.language.spelling_programs import SpellingProgram, epitran_code


def written(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "file.txt").write_bytes(text.encode(encoding))
    return path


def entries(lexicon):
    return {word: [" ".join(variant.phones) for variant in variants] for word, variants in lexicon.items()}


@pytest.mark.parametrize("phone", ["p", "kʷʰ", "ãː", "t͡ʃ", "t͡sʼ", "ŋ̩", "ç", "lʲ", "n̥", "e̤", "ɡ͡b", "t̪", "ˀm", "ǃ"])
def test_features_are_panphons(phone):
    import panphon

    theirs = panphon.FeatureTable().fts(unicodedata.normalize("NFD", phone))
    assert main_part(phone).features == {name for name, value in theirs.items() if value == 1}


@pytest.mark.parametrize(
    ("word", "phones"),
    [
        ("ˈt͡ʃaɪ̯.na˥˩", "t͡ʃ aɪ̯ n a˥˩"),
        ("tʃai", "t ʃ a i"),
        ("aᵐbaⁿ", "a ᵐb aⁿ"),
        ("'kʷʰa:ç", "kʷʰ a: ç"),
        ("ma55-k'ɔ́", "m a55 k' ɔ́"),
        ("ʧɚ", "ʧ ɚ"),
    ],
)
def test_a_word_is_cut_into_phones(word, phones):
    assert phones_of(word) == phones_of(unicodedata.normalize("NFD", word)) == phones.split()


@pytest.mark.parametrize(
    ("one", "other"), [("g", "ɡ"), ("ʧ", "t͡ʃ"), ("tʃ", "t͜ʃ"), ("a:", "aː"), ("k'", "kʼ"), ("á˥", "a")]
)
def test_other_ways_to_write_a_phone_give_the_same_model(one, other):
    assert state_terms(one) == state_terms(other)


@pytest.mark.parametrize(
    ("text", "cause"), [("aB", "'B' .latin capital letter b."), ("k$", "dollar"), ("˥", "no letter")]
)
def test_what_is_not_ipa_is_named(text, cause):
    for read in (parts_of, phones_of):
        with pytest.raises(NotIpa, match=cause):
            read(text)


def test_a_phone_of_two_parts_starts_as_the_first_and_ends_as_the_last():
    terms = terms_of(["a", "ɪ", "t", "s", "t͡s", "m", "b"])
    for whole, first, last in (("aɪ", "a", "ɪ"), ("t͡s", "t", "s"), ("ᵐb", "m", "b")):
        states = design([whole], terms)
        assert np.array_equal(states[0], design([first], terms)[0])
        assert np.array_equal(states[2], design([last], terms)[2])
    assert np.array_equal(2 * design(["aɪ"], terms)[1], design(["a"], terms)[1] + design(["ɪ"], terms)[1])
    assert design(["t͡s"], terms)[1, terms.index("middle affricate")] == 1


def test_the_tiers_follow_the_ipas_chart():
    rows = {
        "q": "stop uvular unvoiced nil nil nil",
        "ʔ": "stop glottal unvoiced nil nil nil",
        "h": "fricative glottal unvoiced nil nil nil",
        "dʒ": "affricate palatal voiced nil nil nil",
        "k͡x": "affricate velar unvoiced nil nil nil",
        "ɳ": "nasal retroflex voiced nil nil nil",
        "l̪": "approximant dental voiced nil nil nil",
        "kʲ": "stop velar unvoiced nil nil nil",
        "ỹː": "vowel front voiced tense high rounded",
        "ɔɪ": "vowel back voiced diphthong mid rounded",
        "ɚ": "vowel central voiced lax mid unrounded",
        "spn": "sil sil sil sil sil sil",
    }
    table = ipa_feature_table(rows)
    assert {phone: " ".join(table.rows[phone]) for phone in rows} == rows


def test_binary_features_are_those_of_the_inventory():
    table = ipa_spe_table(["p", "b", "m"], ["p", "b"])
    assert table.features == ("consonantal", "voice", "anterior", "labial", "silence")
    assert table.vectors(["p", "b", "sil"]).tolist() == [[1, 0, 1, 1, 0], [1, 1, 1, 1, 0], [0, 0, 0, 0, 1]]


@pytest.mark.parametrize(
    "text",
    [
        "chai\tt͡ʃ aː\nma\tm a˥\n",
        "chai ˈt͡ʃaː\r\nma ma˥\r\n",
        "word;IPA\nchai;/t͡ʃaː/\nma;[ma˥]\n",
        "<unk>\tspn\n<eps>\tsil\nchai\t1.0\tˈ t͡ʃ a ː\nma\t1.0\tm a ˥\n",
        'Our words\n\ngloss,IPA,word,note\n"tea, black",t͡ʃaː,chai,checked\nmother,ma˥,ma,\n,,,\n',
        "chai,[t͡ʃ aː]\nma,/m . a˥/\n",
    ],
)
def test_a_lexicon_as_people_write_it(tmp_path, text):
    assert entries(read_ipa_lexicon(written(tmp_path, text))) == {"chai": ["t͡ʃ aː"], "ma": ["m a˥"]}


def test_in_a_lexicon_with_spaces_each_field_is_one_phone(tmp_path):
    lexicon = read_ipa_lexicon(written(tmp_path, "eye aɪ\nchew tʃ u\n"))
    assert entries(lexicon) == {"eye": ["aɪ"], "chew": ["tʃ u"]}


def test_a_lexicons_symbols_that_are_not_ipa_are_named_with_their_lines(tmp_path):
    with pytest.raises(InputError, match=r"(?s)file.txt:2: 'N' .*file.txt:4: '@' "):
        read_ipa_lexicon(written(tmp_path, "ma m a\nnga N a\n\nme m @\n"))
    with pytest.raises(InputError, match="ARPAbet"):
        read_ipa_lexicon(written(tmp_path, "GO G OW1\n"))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("a a\nk k\nkʷ kʷ\nw w\nng ŋ ɡ\nn n\n' ʔ\nh\n", "utf-8"),
        (
            "Our letters\r\nletter\tIPA\tnote\r\na\ta\tas in\r\nk\tk\r\nkʷ\t/kʷ/\r\n"
            "w\tw\r\nng\tŋ ɡ\r\nn\tn\r\n’\tʔ\r\nh\t-\r\n",
            "utf-16",
        ),
        ('"A","a"\n"K","k"\n"Kʷ","kʷ"\n"W","w"\n"NG","ŋ ɡ"\n"N","n"\n"ʼ","ʔ"\n"H",""\n,\n', "utf-8-sig"),
    ],
)
def test_a_table_of_letters_takes_the_longest_that_fits(tmp_path, text, encoding):
    table = read_letter_table(written(tmp_path, text, encoding))
    (tokens,) = AsWritten(table).tokens(["Kʷángha, “kwa-na’”! [laughs]"])
    assert [token.written for token in tokens] == ["Kʷángha", "kwa-na’"]
    assert [" ".join(table.phones(token.word)) for token in tokens] == ["kʷ a ŋ ɡ a", "k w a n a ʔ"]
    with pytest.raises(InputError, match=r"'z' .* in 'za' is not in the table"):
        table.phones("za")


def test_a_table_of_letters_is_checked(tmp_path):
    with pytest.raises(InputError, match=r"(?s)file.txt:2: 'S' .*file.txt:3: 'a' already has the value a"):
        read_letter_table(written(tmp_path, "a a\nsh S\na ɑ\n"))


def test_texts_in_ipa_keep_every_mark():
    texts = ["Ann: [kʰæt ma55] | /ˈʔaʷ/. [laughs]\nAnn: ka: tʼi"]
    (tokens,) = AsWritten(IPA).tokens(texts)
    assert [token.written for token in tokens if token.expected] == ["kʰæt", "ma55", "ˈʔaʷ", "ka:", "tʼi"]


@pytest.mark.skipif(not shutil.which("espeak-ng"), reason="eSpeak NG is not installed")
def test_espeak_gets_words_as_text_and_gives_ipa():
    found = entries(SpellingProgram("cs").lexicon(["čaj", "--help", "[[a:]]", "loď", "…"]))
    assert found["čaj"] == ["tʃ a j"] and found["loď"] == ["l o c"] and "…" not in found
    assert found["--help"] == ["h e l p"]


def test_epitran_takes_codes_with_or_without_a_script(monkeypatch):
    monkeypatch.setattr("asrfeat.language.spelling_programs.ESPEAK", "no-such-program")
    assert entries(SpellingProgram("sw").lexicon(["chai", "25"])) == {"chai": ["t͡ʃ a i"]}
    assert list(map(epitran_code, ["swa", "swa-Latn", "ru", "hi"])) == ["swa-Latn", "swa-Latn", "rus-Cyrl", "hin-Deva"]
    for code in ("qqq", "eng-Latn", "-v"):
        with pytest.raises(InputError, match=code):
            SpellingProgram(code)
