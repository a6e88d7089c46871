import pytest

from asrfeat.corpus.timit import PHONE_MAP
from asrfeat.errors import InputError
from asrfeat.language.arpabet import CONSONANTS, VOWELS
from asrfeat.language.feature_table import read_feature_table

ROWS = {"sil": ("sil", "sil"), "ç": ("nasal", "+"), "#": ("sil", "sil"), "s": ("fricative", "-")}


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "table.txt").write_bytes(text.encode(encoding))
    return read_feature_table(tmp_path / "table.txt")


def test_english_covers_timit_and_cmudict_alike():
    table = read_feature_table()
    assert table.tiers == ("manner", "place", "voicing", "type", "height", "rounding")
    assert len(PHONE_MAP) == 61
    assert set(table.rows) == {*PHONE_MAP, *VOWELS, *CONSONANTS, "sil"}
    assert all(table.rows[phone] == table.rows[phone.lower()] for phone in VOWELS | CONSONANTS)


def test_english_phonetics():
    table = read_feature_table()
    assert table.rows["M"] == ("nasal", "labial", "voiced", "nil", "nil", "nil")
    assert table.rows["OY"] == ("vowel", "back", "voiced", "diphthong", "mid", "rounded")
    assert all("nil" not in table.rows[phone] and table.feature(phone, "manner") == "vowel" for phone in VOWELS)
    assert all(table.rows[phone][3:] == ("nil",) * 3 for phone in CONSONANTS)
    unvoiced = {phone for phone in VOWELS | CONSONANTS if table.feature(phone, "voicing") == "unvoiced"}
    assert unvoiced == {"P", "T", "K", "CH", "F", "TH", "S", "SH", "HH"}
    assert ("unvoiced", "vowel") not in table.pairs("voicing", "manner")


def test_a_label_finds_its_own_row_before_an_alias():
    table = read_feature_table()
    found = [table.phone(label, {"ax": "AH", "schwa": "AH0"}) for label in ("ax", "schwa", "IY1", "Iy", "xx")]
    assert found == ["ax", "AH", "IY", None, None]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "phone\xa0manner  voice\nç nasal\t+\n# a comment\n#\n# sil sil\ns fricative -",
        "Phones of Spanish, v2\r\nPhone;Manner;Voice;;\r\nç;nasal;+;;\r\n;;;;\r\n#;sil;sil\r\ns; fricative ;-\r\n",
        '"phone","manner","voice"\n"ç","nasal","+"\n"#","sil","sil"\nphone,manner,voice\ns,fricative,-\ns,fricative,-\n',
        "phoneme\tmanner\tvoice\nç\tnasal\t+\n#\tsil\tsil\ns\tfricative\t-\n",
    ],
)
def test_tables_as_people_save_them(tmp_path, text, encoding):
    table = read(tmp_path, text, encoding)
    assert table.tiers == ("manner", "voice")
    assert table.rows == {phone: row for phone, row in ROWS.items() if phone != "#" or "# a comment" not in text}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("phone a b\nx 1 2\ny 1", ":3: the phone 'y' has 1 features, but there are 2 tiers: a, b"),
        ("phone a b\ny 1 2 3", ":2: the phone 'y' has 3 features"),
        ("phone,a,b\ny,,2", ":2: the phone 'y' has no a; write nil"),
        ("phone,a,b\n,1,2", ":2: the row names no phone"),
        ("phone,a\ny,very high", ":2: the phone 'y' has the a 'very high'; a feature is one word"),
        ("phone a\ny </s>", ":2: the phone 'y' has the a '</s>'"),
        ("phone a\ny 1\ny 2", ":3: the phone 'y' already has a row"),
        ("phone a\nx low\ny Low", ":3: the a 'Low' differs from 'low' only in letter case"),
        ("phone a A\ny 1 2", ":1: two tiers are named 'a'"),
        ("phone ../a\ny 1", ":1: a tier's name is"),
        ("phone,,\ny,1", ":1: the header names no tier"),
        ("y 1 2", ": no header"),
        ("", ": no header"),
        ("phone a", ": the table has no rows"),
    ],
)
def test_faults_name_their_line(tmp_path, text, message):
    with pytest.raises(InputError, match=f"table.txt{message}"):
        read(tmp_path, text)
