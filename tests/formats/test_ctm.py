import re
import shutil
import subprocess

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


@pytest.mark.skipif(not shutil.which("sctk"), reason="sctk is not installed")
def test_sclite_finds_no_error_in_a_right_result_on_two_channels(tmp_path):
    write_ctm(tmp_path / "ctm", {"call": [(0.1, 0.5, "yes", 1), (0.2, 0.6, "hello", 0), (0.6, 0.9, "there", 0)]})
    (tmp_path / "stm").write_text("call 1 ann 0 1 hello there\ncall 2 bob 0 1 yes\n")
    command = ["sctk", "sclite", "-r", "stm", "stm", "-h", "ctm", "ctm", "-o", "pra", "stdout"]
    report = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert re.findall(r"Scores: \(#C #S #D #I\) (.*)", report) == ["2 0 0 0", "1 0 0 0"]
