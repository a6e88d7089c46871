import pytest

from asrfeat.errors import InputError
from asrfeat.formats.ctm import write_ctm


def test_lines_are_sorted_and_have_five_fields(tmp_path):
    write_ctm(
        tmp_path / "a.ctm", {"b": [(0.0016, 1, "new york"), (0.0004, 0.0016, "ʃ"), (1, 2, "")], "a 1": [(0, 1, "x")]}
    )
    assert (tmp_path / "a.ctm").read_text("utf-8").splitlines() == [
        "a%201 1 0.000 1.000 x",
        "b 1 0.000 0.002 ʃ",
        "b 1 0.002 0.998 new%20york",
    ]


def test_impossible_times_are_refused(tmp_path):
    with pytest.raises(InputError, match="impossible times"):
        write_ctm(tmp_path / "a.ctm", {"a": [(2, 1, "x")]})
