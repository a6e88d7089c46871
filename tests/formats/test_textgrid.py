import unicodedata

import parselmouth
import pytest
from hypothesis import given
from hypothesis import strategies as st
from parselmouth.praat import call

from asrfeat.errors import InputError
from asrfeat.formats.textgrid import read_textgrid, write_textgrid

TIERS = {
    'the "words"': [(0.00005, 0.5, 'say "ʃə"'), (0.75, 1.0, "item [2]: ! 3\nxmin = 4")],
    "phones": [(0.25, 0.5, "t͡ʃ")],
    "empty": [],
}
SHORT = (
    'File type = "ooTextFile"\nObject class = "TextGrid"\n\n0\n2\n<exists>\n1\n"IntervalTier"\n"w"\n0\n2\n1\n0\n2\n"a"'
)


def test_praat_opens_what_we_write(tmp_path):
    write_textgrid(tmp_path / "a.TextGrid", TIERS, 1.5)
    grid = parselmouth.read(str(tmp_path / "a.TextGrid"))
    assert grid.xmax == 1.5
    for tier, (name, intervals) in enumerate(TIERS.items(), 1):
        queries = ("Get start time of interval", "Get end time of interval", "Get label of interval")
        count = call(grid, "Get number of intervals", tier)
        seen = [tuple(call(grid, query, tier, index + 1) for query in queries) for index in range(count)]
        assert call(grid, "Get tier name", tier) == name
        assert [interval for interval in seen if interval[2]] == intervals
        assert [0, *(end for _, end, _ in seen)] == [*(start for start, _, _ in seen), 1.5]


@pytest.mark.parametrize("save", ["save_as_text_file", "save_as_short_text_file"])
def test_we_read_what_praat_writes(tmp_path, save):
    grid = call("Create TextGrid", -1, 2, "w w bell", "bell")
    call(grid, "Insert boundary", 1, 1e-5)
    call(grid, "Set interval text", 1, 1, 'ʃ "a"\n"IntervalTier"')
    call(grid, "Insert point", 3, 0.5, "ding")
    getattr(grid, save)(str(tmp_path / "a.TextGrid"))
    expected = {"w": [(-1, 1e-5, 'ʃ "a"\n"IntervalTier"')], "w (2)": [], "bell": [(0.5, 0.5, "ding")]}
    assert read_textgrid(tmp_path / "a.TextGrid") == expected


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(1, 99), st.text('aʃ"![]=<1 \n', min_size=1))))
def test_intervals_survive(tmp_path_factory, steps):
    intervals, time = [], 0
    for gap, length, label in steps:
        intervals.append(((time + gap) / 100, (time + gap + length) / 100, label.strip() or "x"))
        time += gap + length
    path = tmp_path_factory.getbasetemp() / "a.TextGrid"
    write_textgrid(path, {"w": intervals}, 1.0)
    assert read_textgrid(path) == {"w": intervals}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16-be", "latin-1"])
def test_encodings_and_a_missing_last_line_end(tmp_path, encoding):
    label = "é" if encoding == "latin-1" else unicodedata.normalize("NFD", "é")
    (tmp_path / "a").write_text(SHORT.replace('"a"', f'" {label}"'), encoding, newline="\r\n")
    assert read_textgrid(tmp_path / "a") == {"w": [(0, 2, "é")]}


def test_rounding_errors_make_no_slivers(tmp_path):
    write_textgrid(tmp_path / "a", {"w": [(0, 0.1 + 0.2, "a"), (0.3, 0.6, "b"), (0.6 + 1e-9, 1 - 1e-9, "c")]}, 1)
    assert call(parselmouth.read(str(tmp_path / "a")), "Get number of intervals", 1) == 3


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("hello", "not a TextGrid"),
        (SHORT[:-1], "15: truncated"),
        (SHORT[:-3], "14: truncated"),
        (SHORT + '\n2\n3\n"b"', "more follows"),
        (SHORT.replace('2\n"a"', '1,5\n"a"'), "14: .*decimals with a point"),
        (SHORT.replace('2\n"a"', '-1\n"a"'), "before its start"),
        (SHORT.replace('"a"', '"say "a" again"'), "15: .*doubled"),
    ],
)
def test_faults_are_named(tmp_path, text, cause):
    (tmp_path / "a.TextGrid").write_text(text)
    with pytest.raises(InputError, match=rf"a\.TextGrid:.*{cause}"):
        read_textgrid(tmp_path / "a.TextGrid")


@pytest.mark.parametrize(("second", "cause"), [((0.5, 2, "b"), "overlaps"), ((1, 1, "b"), "no duration")])
def test_what_praat_cannot_show_is_refused(tmp_path, second, cause):
    with pytest.raises(InputError, match=cause):
        write_textgrid(tmp_path / "a.TextGrid", {"w": [(0, 1, "a"), second]}, 2)
