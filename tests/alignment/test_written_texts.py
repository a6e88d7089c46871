import csv

import pytest

from asrfeat.cli import main
from asrfeat.formats.textgrid import read_textgrid


def test_each_reported_text_gives_the_phones_and_times_of_its_plain_form(english, shared):
    plain = [path for path in sorted(shared.glob("reported/*/*.plain")) if path.with_suffix(".flac").exists()]
    audio = [path.with_suffix(".flac") for path in plain]
    texts = [path.with_suffix(suffix).read_text() for suffix in (".txt", ".plain") for path in plain]
    found = english.align(audio * 2, texts)
    assert len(plain) >= 20
    for written, expected in zip(found[: len(plain)], found[len(plain) :], strict=True):
        assert [phone.label for phone in written.phones] == [phone.label for phone in expected.phones], written.text
        assert [phone.end for phone in written.phones] == pytest.approx([p.end for p in expected.phones], abs=0.02)
        assert not (written.unsaid or written.untranscribed)


def test_the_audio_decides_what_the_text_cannot(english, sentences, caplog):
    texts = [
        "Lord, but I'm (young adults) glad to see you (again, Phil).",
        "Lord: but I'm glad (sighs) to see you again, Phil.",
        "Ann: Lord, but I'm glad to see you again, Phil.",
        "12:30 Lord, but I'm glad to see you again, Phil.",
    ]
    found = english.align([sentences[2][0]] * len(texts), texts, 16000)
    assert {transcript.text for transcript in found} == {"Lord but I'm glad to see you again Phil"}
    assert not any(transcript.unsaid or transcript.untranscribed or transcript.doubtful for transcript in found)
    assert [[turn.label for turn in transcript.speakers] for transcript in found] == [[], [], ["Ann"], []]
    heard, unheard = caplog.messages[-2:]
    assert heard.endswith(": (again, Phil)") and unheard.endswith(": (young adults) (sighs)")


def test_labels_name_the_speakers_in_the_outputs(shared, tmp_path):
    assert main(["align", "english", str(shared / "reported/labels/names.flac"), "--out", str(tmp_path)]) == 0
    grid = read_textgrid(tmp_path / "names.TextGrid")
    assert [label for *_, label in grid["speakers"]] == ["Ann", "Bob", "Ann"]
    rows = csv.DictReader((tmp_path / "alignment-words.csv").read_text(encoding="utf-8-sig").splitlines())
    assert [row["word"] for row in rows if row["speaker"] == "Bob"] == ["There", "was", "a", "change", "now"]
