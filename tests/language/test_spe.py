import pytest

from asrfeat.errors import InputError
from asrfeat.language.arpabet import CONSONANTS, VOWELS
from asrfeat.language.spe import read_spe_table


def test_the_phones_and_silence_all_differ():
    table, phones = read_spe_table(), [*VOWELS, *CONSONANTS, "AX", "DX", "sil"]
    vectors = table.vectors(phones)
    assert vectors.shape == (42, 15) and len({tuple(row) for row in vectors}) == 42
    assert {p for p, row in zip(phones, vectors, strict=True) if row[table.features.index("syllabic")]} == {
        *VOWELS,
        "AX",
    }
    assert (table.vectors(["ah0", "s"]) == table.vectors(["AH", "S"])).all()


def test_a_missing_phone_is_named():
    with pytest.raises(InputError, match=r"spe_features.txt: has no row for the phone\(s\) NX, rr"):
        read_spe_table().vectors(["AA", "rr", "NX"])


def test_a_spreadsheets_table(tmp_path):
    (tmp_path / "t.csv").write_text("Phone;Voice;Silence\r\nz;TRUE;0\r\ns;−;-\r\nsil;0;+1\r\n", encoding="utf-16")
    table = read_spe_table(tmp_path / "t.csv")
    assert (table.features, table.rows) == (("voice", "silence"), {"z": (1, 0), "s": (0, 0), "sil": (0, 1)})


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a + -", "no row for the phone sil"),
        ("sil - +\na + maybe", "'a' has 'maybe' for silence"),
        ("sil - +\na + -\nb 1 0", "'a' and 'b' have the same features"),
    ],
)
def test_bad_tables(tmp_path, rows, message):
    (tmp_path / "t.txt").write_text(f"phone voice silence\n{rows}\n")
    with pytest.raises(InputError, match=f"t.txt: .*{message}"):
        read_spe_table(tmp_path / "t.txt")
