from itertools import pairwise

import numpy as np
import pympi
import pysubs2
import pytest

from asrfeat.formats.cues import JOINER, LONGEST, PAUSE, cues, write_srt, write_vtt
from asrfeat.formats.eaf_writing import write_eaf

AWKWARD = ["<i>", "a&b", "-->", r"{\an8}", r"\N", "é"]


@pytest.mark.parametrize("seed", range(5))
def test_cues_hold_every_word_on_two_short_lines_and_no_silence(seed):
    generator = np.random.default_rng(seed)
    steps = np.column_stack([generator.exponential(0.12, 300), generator.uniform(0.1, 0.4, 300)])
    times = steps.cumsum().reshape(-1, 2).tolist()
    words = [(start, end, "x" * generator.integers(1, 14)) for start, end in times]
    found = cues(words)
    assert " ".join(line for cue in found for line in cue.lines) == " ".join(word for _, _, word in words)
    assert all(
        len(cue.lines) <= 2 and max(map(len, cue.lines)) <= 42 and cue.end - cue.start <= LONGEST for cue in found
    )
    assert all(a.end <= b.start for a, b in pairwise(found))
    assert {b[0] for a, b in pairwise(words) if b[0] - a[1] >= PAUSE} <= {cue.start for cue in found}
    assert len(found) < 60


def test_a_long_stretch_breaks_at_its_pause_and_its_lines_are_even():
    words = [(0.3 * n + 0.3 * (n >= 6), 0.3 * n + 0.3 * (n >= 6) + 0.3, "word") for n in range(20)]
    assert [[line.count("word") for line in cue.lines] for cue in cues(words)] == [[6], [7, 7]]
    assert cues([]) == []


def test_a_word_that_no_line_holds_is_cut():
    assert [cue.lines for cue in cues([(0, 3, "x" * 100)])] == [["x" * 42], ["x" * 42, "x" * 16]]
    assert [cue.lines for cue in cues([(n / 10, (n + 1) / 10, "好") for n in range(50)], "")] == [["好" * 25] * 2]


def test_words_stay_text_in_subtitles(tmp_path):
    subtitles = cues([(3661.0 + n / 4, 3661.2 + n / 4, word) for n, word in enumerate(AWKWARD)])
    write_srt(tmp_path / "a.srt", subtitles)
    (event,) = pysubs2.load(tmp_path / "a.srt")
    assert (event.start, event.end, event.text.replace(JOINER, "")) == (3_661_000, 3_662_450, " ".join(AWKWARD))
    write_vtt(tmp_path / "a.vtt", subtitles)
    expected = "WEBVTT\n\n01:01:01.000 --> 01:01:02.450\n&lt;i&gt; a&amp;b --&gt; {\\an8} \\N é\n\n"
    assert (tmp_path / "a.vtt").read_text("utf-8") == expected


def test_words_stay_text_in_elans_files(tmp_path):
    write_eaf(tmp_path / "a.eaf", {"words": [(0.5, 1.25, '<a b="c">&é\x01')], "empty": []}, tmp_path / "a b.flac")
    document = pympi.Elan.Eaf(tmp_path / "a.eaf")
    assert list(document.get_tier_names()) == ["words", "empty"]
    assert document.get_annotation_data_for_tier("words") == [(500, 1250, '<a b="c">&é\ufffd')]
    assert document.media_descriptors[0]["MEDIA_URL"].endswith("/a%20b.flac")
