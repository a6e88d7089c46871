import argparse
import io
import os

import numpy as np
import pytest
import soundfile

from asrfeat.cli import check, main


@pytest.fixture
def run(capsys):
    def run(*arguments):
        parser = argparse.ArgumentParser()
        check.add_arguments(parser)
        return check.main(parser.parse_args(map(str, arguments))), capsys.readouterr().out

    return run


def sound(path, seconds=1.0, rate=16000, level=0.1):
    soundfile.write(path, level * np.random.default_rng(0).uniform(-1, 1, int(seconds * rate)), rate)


@pytest.fixture
def clean(tmp_path):
    sound(tmp_path / "a.wav", 30)
    sound(tmp_path / "b.flac", 6, rate=8000)
    (tmp_path / "t.csv").write_text("path,text,speaker,gender\na.wav,Go go,ann,f\nb.flac,no,bob,\n")
    return tmp_path


def test_a_clean_corpus(run, clean):
    assert run(clean) == (
        0,
        "layout         table\n"
        "utterances     2\n"
        "hours          0.01 (36.0 s)\n"
        "speakers       2 (1 female)\n"
        "sample rates   16000 Hz (1), 8000 Hz (1)\n"
        "words          3 (2 different)\n"
        "unknown words  0\n"
        "problems       0\n",
    )


def test_every_problem_at_once_and_nothing_changed(run, clean):
    sound(clean / "short.wav", 0.02)
    sound(clean / "silent.wav", level=0)
    for name in ("c.wav", "d.wav"):
        sound(clean / name)
    (clean / "cut.flac").write_bytes((clean / "b.flac").read_bytes()[:20_000])
    (clean / "empty.wav").touch()
    (clean / "page.wav").write_text("<html>")
    (clean / "my.dict").write_text("go ɡ əʊ\n")
    rows = {
        "gone.wav,go": "gone.wav",
        "empty.wav,go": "empty",
        "page.wav,go": "page.wav",
        "cut.flac,go": "truncated",
        "short.wav,go": "too short",
        "silent.wav,go": "digital silence",
        "c.wav,": "transcript is empty",
        "d.wav,go zork": "'zork' has no pronunciation",
        "a.wav,go,go": "3 cells",
    }
    (clean / "t.csv").write_text("\n".join(["path,text", *rows, "b.flac,go"]))
    before = {path: path.read_bytes() for path in clean.rglob("*")}

    code, out = run(clean, "--lexicon", clean / "my.dict")
    for number, cause in enumerate(rows.values(), 2):
        (line,) = (line for line in out.splitlines() if line.startswith(f"{clean / 't.csv'}:{number}: "))
        assert cause in line.replace(str(clean), "")
    assert code == 1 and "problems       9\n" in out and "unknown words  1 (zork)" in out
    assert {path: path.read_bytes() for path in clean.rglob("*")} == before


def test_a_word_that_the_users_lexicon_lacks_is_a_problem_even_if_cmudict_has_it(run, clean):
    (clean / "my.dict").write_text("GO G OW\nON AA N\n")
    code, out = run(clean, "--lexicon", clean / "my.dict")
    assert code == 1 and "t.csv:3: b: 'NO' is not in the lexicon, and would be read as N OW" in out


def test_a_bad_lexicon_does_not_hide_the_other_problems(run, clean):
    (clean / "my.dict").write_text("GO G OW\nNO\n")
    (clean / "a.wav").unlink()
    code, out = run(clean, "--lexicon", clean / "my.dict")
    assert code == 1 and "my.dict" in out and "t.csv:2" in out and "problems       2\n" in out


def test_a_terminal_with_only_ascii(clean, monkeypatch):
    (clean / "t.csv").write_text("path,text\né.wav,go\n", encoding="utf-8")
    monkeypatch.setattr("sys.stdout", out := io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True))
    assert main(["check", str(clean)]) == 1
    assert rb"\xe9.wav" in out.buffer.getvalue()


def test_letters(run, clean):
    (clean / "t.csv").write_text("path,text\na.wav,привет\n", encoding="cp1251")
    code, out = run(clean, "--lexicon", "letters", "--encoding", "cp1251")
    assert code == 0 and "unknown words  0" in out


def test_the_timit_sample_has_unknown_words_but_no_problem(run, corpora):
    code, out = run(corpora / "timit-sample")
    assert code == 0 and "unknown words  6 (anti, live, mrs, semi, use, wound)" in out and "16000 Hz (160)" in out


def test_a_name_that_is_not_utf8_is_escaped(run, tmp_path):
    (tmp_path / os.fsdecode(b"caf\xe9.wav")).touch()
    (tmp_path / os.fsdecode(b"caf\xe9.txt")).write_text("go")
    code, out = run(tmp_path)
    assert code == 1 and "caf\\xe9.wav: the file is empty" in out and out.isascii()


def test_near_namesakes_are_problems_and_numerals_and_broken_words_are_not(run, clean):
    (clean / "t.csv").write_text("path,text,speaker\na.wav,Chapter 3,Ann\nb.flac,no- no,ann.\n")
    (clean / "a.txt").write_text("go")
    code, out = run(clean, "--layout", "table")
    assert code == 1 and "problems       1" in out and "  3 (" in out and "  no- (" in out
    assert f"'Ann' ({clean}/t.csv:2), 'ann.' ({clean}/t.csv:3)" in out


def test_the_words_of_a_text_are_shown_with_their_readings(run, clean):
    (clean / "a.txt").write_text("0:00\nSPEAKER 1: Prof. Li [coughs] paid $5 (music)")
    lines = [" ".join(line.split()) for line in run(clean / "a.wav", "--words")[1].splitlines()]
    assert [line for line in lines if not line.startswith("0:00")][1:7] == [
        *["speaker SPEAKER 1", "Prof. prof prof | professor", "Li li", "paid paid"],
        *["$5 $5 five dollars | five dollar | five", "music music (probably not said: the audio decides)"],
    ]
