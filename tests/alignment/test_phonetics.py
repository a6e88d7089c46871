"""The table of phones, its measurements, and the way from corrected grids back to it."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
import torch
from scipy.signal import lfilter

from asrfeat.cli import main
from asrfeat.corpus.detect import read_any
from asrfeat.corpus.records import Utterance
from asrfeat.formats.textgrid import read_textgrid, write_textgrid
from asrfeat.formats.timed_text import read_eaf
from asrfeat.frontend.speech import read_waveform
from asrfeat.language.lexicon import Lexicon
from asrfeat.phonetics.acoustics import measure
from asrfeat.phonetics.phones import Phone, is_vowel
from asrfeat.phonetics.stress import Stress
from tests.alignment.test_command import table, write

PHONES = "alignment-phones.csv"
VOWELS = {"IY": (280, 2250, 2900), "AE": (680, 1700, 2450), "AA": (720, 1100, 2500), "UW": (310, 900, 2250)}


def align(corpus, out, *flags):
    return main(["align", "english", str(corpus), "--out", str(out), *map(str, flags)])


@pytest.fixture(scope="module")
def interview(sentences, tmp_path_factory):
    """Two speakers' turns in one recording, in a subfolder, with a tier of remarks and one of points."""
    root = tmp_path_factory.mktemp("interview")
    audio, tiers, clock = [], {"Ann": [], "Bo": []}, 0.0
    for who, (samples, text) in zip(["Ann", "Bo"] * 2, sentences, strict=False):
        tiers[who].append((clock, clock := clock + len(samples) / 16000, text))
        audio.append(samples)
    write(root / "in/town/talk.wav", torch.cat(audio))
    tiers |= {"style": [(1.0, 6.0, "reading")], "events": [(0.5, 0.5, "door"), (clock - 1, clock - 1, "cough")]}
    write_textgrid(root / "in/town/talk.TextGrid", tiers, clock, points=["events"])
    assert align(root / "in", root / "out", "--per-recording", "--stress", "--measure", "--tiers") == 0
    return root


def test_the_table_has_the_phones_of_the_grid_in_their_words(interview, sentences):
    rows = [row for row in table(interview / "out" / PHONES) if row["speaker"] == "Bo"]
    grid = read_textgrid(interview / "out/town/talk.TextGrid")
    assert [row["phone"] for row in rows] == [label for *_, label in grid["Bo - phones"]]
    assert [float(row["start"]) for row in rows] == pytest.approx([span[0] for span in grid["Bo - phones"]], abs=1e-3)
    words = [row["word"] for row in rows if row["place_in_word"] in ("initial", "only")]
    assert words == f"{sentences[1][1]} {sentences[3][1]}".split()
    assert (rows[0]["previous"], rows[0]["next"], rows[-1]["next"]) == ("sil", rows[1]["phone"], "sil")
    vowels = [row for row in rows if is_vowel(row["phone"])]
    assert all(row["stress"] in "012" and row["phone"][2:] == row["stress"] != "" for row in vowels)
    assert np.mean([row["manner"] == "vowel" for row in vowels]) > 0.7
    assert 150 < np.median([float(row["f0"]) for row in vowels if row["f0"]]) < 230  # a woman's
    assert not any(row["f1"] for row in rows if row not in vowels)
    scores = [float(row["f2_lobanov"]) for row in vowels]
    assert (np.mean(scores), np.std(scores, ddof=1)) == pytest.approx((0, 1), abs=0.01)
    assert sorted(path.name for path in (interview / "out/vowel-spaces").iterdir()) == ["Ann.png", "Bo.png"]


def test_the_other_tiers_are_kept_and_cut_to_an_utterance(interview, tmp_path):
    given, kept = (read_textgrid(interview / folder / "town/talk.TextGrid") for folder in ("in", "out"))
    assert list(kept)[4:] == list(given) and all(kept[name] == given[name] for name in given)
    assert align(interview / "in", tmp_path) == 0
    start, end, _ = given["Bo"][0]
    second = read_textgrid(tmp_path / "town/talk-2-0001.TextGrid")
    assert second["style"] == [(0, pytest.approx(min(6, end) - start), "reading")] and second["events"] == []

    assert main(["measure", str(tmp_path), "--out", str(tmp_path / "measured")]) == 0
    columns = "speaker", "word", "phone", "start", "start_in_file"
    before, after = (
        [[row[key] for key in columns] for row in table(f / PHONES)] for f in (tmp_path, tmp_path / "measured")
    )
    assert sorted(before) == sorted(after)


def test_elan_gets_the_same_tiers(interview, tmp_path):
    assert align(interview / "in", tmp_path, "--format", "eaf", "--stress") == 0
    tiers = {tier.name: tier.turns for tier in read_eaf(tmp_path / "town/talk.eaf")}
    for name, spans in read_textgrid(interview / "out/town/talk.TextGrid").items():
        assert [turn.text for turn in tiers[name]] == [label for *_, label in spans]
        assert [turn.start for turn in tiers[name]] == pytest.approx([start for start, *_ in spans], abs=1e-3)


@pytest.mark.parametrize("beside", [False, True])
def test_measure_follows_a_correction_and_changes_nothing_else(interview, tmp_path, beside):
    grids = Path(shutil.copytree(interview / ("in" if beside else "out"), tmp_path / "grids"))
    grid = read_textgrid(interview / "out/town/talk.TextGrid")
    number = next(n for n, (start, end, label) in enumerate(grid["Ann - phones"]) if is_vowel(label) and n > 3)
    start, end, _ = grid["Ann - phones"][number]
    grid["Ann - phones"][number] = start, (start + end) / 2, "OY1"
    write_textgrid(grids / "town/talk.TextGrid", grid, 1, points=["events"])
    assert main(["measure", str(grids), "--out", str(tmp_path / "out")]) == 0
    before, after = (table(folder / "out" / PHONES) for folder in (interview, tmp_path))
    assert after[number]["phone"] == "OY1" and after[number]["f1_80"] != before[number]["f1_80"]
    assert after[number]["next"] == "sil"
    for old, new in zip(before, after, strict=True):
        if old["speaker"] == "Bo":
            assert (new["word"], new["phone"], new["start"]) == (old["word"], old["phone"], old["start"])
            assert float(new["f1"] or 0) == pytest.approx(float(old["f1"] or 0), rel=0.02)


def test_a_grid_of_several_aligned_speakers_is_a_corpus(interview, tmp_path, sentences):
    shutil.copy(interview / "in/town/talk.wav", tmp_path)
    shutil.copy(interview / "out/town/talk.TextGrid", tmp_path)
    utterances = [u for u in read_any(tmp_path, "letters").utterances if u.speaker == "Ann"]
    assert [" ".join(u.words) for u in utterances] == [sentences[0][1].lower(), sentences[2][1].lower()]
    assert all(u.phone_times[0].start == u.word_times[0].start <= 0.3 for u in utterances)


def test_a_grid_that_cannot_be_measured_is_named(sentences, tmp_path, capsys):
    write(tmp_path / "in/a.wav", sentences[0][0])
    write_textgrid(tmp_path / "in/a.TextGrid", {"words": [(0, 1, "a")], "phones": [(0, 60, "AH")]}, 60)
    assert main(["measure", str(tmp_path / "in"), "--out", str(tmp_path / "out")]) == 1
    assert "a.TextGrid: has a phone that ends at 60 s" in capsys.readouterr().err


def test_recordings_that_have_moved_are_asked_for(sentences, tmp_path, capsys):
    write(tmp_path / "in/a.wav", *sentences[0])
    assert align(tmp_path / "in", tmp_path / "grids") == 0
    (tmp_path / "in").rename(tmp_path / "moved")
    command = ["measure", str(tmp_path / "grids"), "--out", str(tmp_path / "out")]
    assert main(command) == 1 and "with --corpus" in capsys.readouterr().err
    assert main([*command, "--corpus", str(tmp_path / "moved")]) == 0


def test_guesses_can_be_corrected_and_passed_back(sentences, tmp_path):
    samples, text = sentences[0]
    _, second, *rest = text.split()
    write(tmp_path / "in/a.wav", samples, " ".join(["Knawtt", second, *rest[:-1], "ettsetterah"]))
    assert align(tmp_path / "in", tmp_path / "out") == 0
    guessed = tmp_path / "out/guessed.dict"
    assert [line.split("\t")[0].lower() for line in guessed.read_text().splitlines()] == ["ettsetterah", "knawtt"]
    guessed.write_text("knawtt\tN AA2 T\n")
    assert align(tmp_path / "in", tmp_path / "out", "--lexicon", guessed, "--stress") == 0
    assert [row["phone"] for row in table(tmp_path / "out" / PHONES)[:3]] == ["N", "AA2", "T"]
    assert guessed.read_text() == "knawtt\tN AA2 T\n"
    assert (tmp_path / "out/guessed-2.dict").read_text().lower().startswith("ettsetterah\t")


@pytest.mark.parametrize(
    ("readings", "said", "marked"),
    [
        (["about"], "AH B AW T", "AH0 B AW1 T"),
        (["record"], "R EH K ER D", "R EH1 K ER0 D"),
        (["record"], "R IH K AO R D", "R IH0 K AO1 R D"),
        (["21", "twenty one"], "T W EH N T IY W AH N", "T W EH1 N T IY0 W AH1 N"),
        (["banana"], "B N AE N AH", "B N AE1 N AH0"),
        (["blorking"], "B L AO R K IH NG", "B L AO1 R K IH0 NG"),
        (["about"], "AH0 B AW1 T", "AH0 B AW1 T"),
        (["mine"], "M AY N", "M AY2 N"),
    ],
)
def test_stress(readings, said, marked):
    assert Stress(Lexicon.of({"MINE": ["M AY2 N"]})).marked(readings, tuple(said.split())) == tuple(marked.split())


def test_vowels_in_any_notation():
    assert all(map(is_vowel, ["AH0", "iy", "aː", "ˈɛ", "é", "ώ", "y"]))
    assert not any(map(is_vowel, ["Y", "EL", "sh", "ʃ", "spn", "j"]))


@pytest.mark.parametrize(("pitch", "shorter", "rate"), [(110, 1.0, 16000), (200, 1.15, 44100), (110, 1.0, 8000)])
def test_synthetic_vowels_have_their_known_formants_and_praats(tmp_path, pitch, shorter, rate):
    import parselmouth

    random = np.random.default_rng(0)
    known, sounds, phones = [], [], []
    utterance = Utterance("u", tmp_path / "u.wav", (), "s")
    for number, (label, formants) in enumerate(list(VOWELS.items()) * 3):
        pulses = np.diff(np.floor(np.arange(rate // 5 + 1) * pitch * random.uniform(0.95, 1.05) / rate))
        sound = lfilter([1], [1, -np.exp(-2 * np.pi * 50 / rate)], pulses - pulses.mean())
        known.append(shorter * np.array(formants))
        for hertz in shorter * np.array([*formants, *range(3500, 21000, 1000)]):
            radius = np.exp(-np.pi * (50 + hertz / 30) / rate)
            poles = [1, -2 * radius * np.cos(2 * np.pi * hertz / rate), radius**2]
            sound = lfilter([sum(poles)], poles, sound) if hertz < rate / 2 else sound
        sounds.append(0.3 * sound / abs(sound).max())
        phones.append(Phone(utterance, "s", "", label, "", "", "", number / 5, (number + 1) / 5, None))
    soundfile.write(utterance.audio, np.concatenate(sounds), rate)
    found = measure(phones)
    assert found.pitch[:, 0] == pytest.approx(pitch, rel=0.06)
    assert np.abs(found.formants[:, 0] - known).max() < pitch / 2 + 30  # a formant is drawn towards a harmonic
    if rate > 8000:
        praat = parselmouth.Sound(str(utterance.audio)).to_formant_burg(0.0025, 5, found.ceiling[0])
        expected = [[praat.get_value_at_time(n, phone.start + 0.1) for n in (1, 2, 3)] for phone in phones]
        np.testing.assert_allclose(found.formants[:, 0], expected, rtol=0.02)


def test_timits_vowels_lie_where_phonetics_has_them(corpora, tmp_path):
    for utterance in read_any(corpora / "timit-sample").utterances:
        if utterance.audio.parent.name == "dr6-fapb0":
            write(tmp_path / f"in/her/{utterance.id}.wav", read_waveform(utterance, 16000), " ".join(utterance.words))
    assert align(tmp_path / "in", tmp_path / "out", "--measure") == 0
    rows = [row for row in table(tmp_path / "out" / PHONES) if row["f1"]]
    f1, f2 = (
        {v: np.median([float(row[key]) for row in rows if row["phone"] == v]) for v in ("IY", "EH", "AE", "AA", "AO")}
        for key in ("f1", "f2")
    )
    assert f1["IY"] < 500 < f1["EH"] < f1["AA"] and f1["AE"] > f1["IY"] + 150
    assert f2["IY"] > f2["EH"] > f2["AA"] > f2["AO"] and f2["IY"] > 2100


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_the_page_plays_and_searches_and_hostile_text_stays_text(sentences, tmp_path):
    from playwright.sync_api import sync_playwright

    hostile = "<img src=x onerror=alert(1)> #?%"
    for number, (samples, text) in enumerate(sentences[:2]):
        write(tmp_path / f"in/{hostile}/{number} {hostile}.flac", samples, f"{text} x</script><script>alert(2)")
    assert align(tmp_path / "in", tmp_path / "out") == 0
    wanted = table(tmp_path / "out/alignment-words.csv")[3]
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        events = []
        for kind in ("dialog", "pageerror"):
            page.on(kind, lambda event: events.append(event))
        page.goto((tmp_path / "out/alignment.html").as_uri())
        assert page.locator("#utterances section").count() == 2 and page.locator("img").count() == 0
        assert hostile in page.locator("#utterances h3").first.inner_text()
        assert {"0 kHz", "8 kHz", "1 s"} <= set(page.locator(".axes text").all_text_contents())

        page.fill("#search", wanted["word"].upper())
        assert page.locator("#utterances section").count() == 1
        page.locator(".found").first.click()
        player = page.locator("#player")
        for _ in range(100):
            if player.evaluate("audio => audio.paused && audio.played.length"):
                break
            page.wait_for_timeout(100)
        start, end = player.evaluate("audio => [audio.played.start(0), audio.played.end(0)]")
        assert start == pytest.approx(float(wanted["start"]), abs=0.01)
        assert float(wanted["end"]) - 0.01 <= end < len(sentences[0][0]) / 16000
        assert not events
