import csv
import json

import numpy as np
import pytest
import soundfile
import torch

import asrfeat
from asrfeat.cli import main
from asrfeat.formats.textgrid import read_textgrid, write_textgrid
from asrfeat.frontend.resample import resample


def write(path, samples, text=None, rate=16000):
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, samples.numpy(), rate)
    if text is not None:
        path.with_suffix(".txt").write_text(text)


def table(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()))


def test_the_worst_come_first_and_names_stay_text(sentences, tmp_path, capsys):
    for name, (samples, text) in zip(("a", "b"), sentences, strict=False):
        write(tmp_path / f"in/s/{name}.wav", samples, text)
    write(tmp_path / "in/s/=<b>.wav", sentences[2][0], sentences[5][1])
    assert main(["align", "english", str(tmp_path / "in"), "--out", str(tmp_path / "out"), "--layout", "folder"]) == 0
    assert "=<b> is doubtful" in capsys.readouterr().err
    rows, page = table(tmp_path / "out/alignment-utterances.csv"), (tmp_path / "out/alignment.html").read_text()
    assert [row["verdict"] for row in rows] == ["doubtful", "", ""] and rows[0]["utterance"] == "'=<b>"
    assert page.count("data:image/png") == 3 and "<b>" not in page and "=&lt;b&gt;" in page
    words = [row["word"] for row in table(tmp_path / "out/alignment-words.csv") if row["utterance"] == "a"]
    assert words == sentences[0][1].split()


def test_a_recording_gets_one_grid_and_each_speaker_their_own_channel(english, sentences, tmp_path):
    stereo, tiers, expected = torch.zeros(16000 * 12, 2), {"Ann": [], "Bo": []}, {"Ann": [], "Bo": []}
    for who, channel, start, (samples, text) in zip(
        ["Ann", "Bo", "Ann"], [1, 0, 1], [1, 1, 7], sentences, strict=False
    ):
        stereo[16000 * start :, channel][: len(samples)] = samples
        tiers[who].append((start, start + len(samples) / 16000, text))
        expected[who] += [start + word.start for word in english.align(samples, text, 16000).words]
    write(tmp_path / "in/talk.wav", stereo)
    write_textgrid(tmp_path / "in/talk.TextGrid", tiers, 12)
    command = ["align", "english", str(tmp_path / "in"), "--out", str(tmp_path / "out"), "--per-recording"]
    assert main(command) == main([*command, "--format", "ctm"]) == 0
    found = read_textgrid(tmp_path / "out/talk.TextGrid")
    assert list(found) == ["Ann - words", "Ann - phones", "Bo - words", "Bo - phones", "Ann", "Bo"]
    for who, starts in expected.items():
        assert [start for start, _, _ in found[f"{who} - words"]] == pytest.approx(starts, abs=0.04)
    name, _, start, *_ = (tmp_path / "out/words.ctm").read_text().splitlines()[-1].split()
    assert name == "talk" and float(start) == pytest.approx(expected["Ann"][-1], abs=0.04)


def test_the_packaged_tiers_need_no_options_and_replace_no_file(sentences, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    samples = sentences[0][0]
    write(tmp_path / "wide.wav", samples)
    write(tmp_path / "narrow.wav", resample(samples, 16000, 8000), rate=8000)
    write(tmp_path / "late.wav", torch.cat([torch.zeros(160000), samples]))
    assert main(["tiers", "english", "wide.wav", "narrow.wav", "late.wav"]) == 0
    grids = [read_textgrid(tmp_path / f"{name}.TextGrid") for name in ("wide", "narrow", "late")]
    assert all(len(grid) == 6 for grid in grids)
    wide, *others = (
        np.array([next(label for _, end, label in grid["manner"] if t + by < end) for t in np.arange(0, 3, 0.01)])
        for grid, by in zip(grids, (0, 0, 10), strict=True)
    )
    assert len(set(wide)) > 3 and all((other == wide).mean() > 0.7 for other in others)
    assert main(["tiers", "english", "wide.wav"]) == 1 and "give --out" in capsys.readouterr().err


def trained(tmp_path, *overrides):
    given = "experiment=aligner", "corpus=folder", f"corpus.root={tmp_path}/in", f"hydra.run.dir={tmp_path}/out"
    assert main(["run", *given, *overrides]) == 0
    return asrfeat.load(tmp_path / "out/aligner/model")


def test_a_model_of_letters_is_trained_from_one_long_recording(sentences, joined, tmp_path):
    (samples, starts), text = joined, " ".join(text for _, text in sentences)
    write(tmp_path / "in/story.wav", samples, text)
    transcript = trained(tmp_path, "corpus.lexicon=letters", "model.gaussians=2").align(samples, text, 16000)
    owners = [n for n, (_, own) in enumerate(sentences) for _ in own.split()]
    inside = [starts[n] < (w.start + w.end) / 2 < starts[n + 1] for n, w in zip(owners, transcript.words, strict=True)]
    assert np.mean(inside) > 0.98
    assert json.loads((tmp_path / "out/results.json").read_text())["aligner"]["doubtful"] == 0


def test_adaptation_fits_the_speakers_other_sentences_better(english, sentences, tmp_path):
    for number, (samples, text) in enumerate(sentences[:20]):
        write(tmp_path / f"in/slt/{number}.wav", samples, text)
    audio, texts = map(list, zip(*sentences[20:30], strict=True))
    before, after = (
        np.mean([transcript.confidence for transcript in system.align(audio, texts, 16000, same_speaker=True)])
        for system in (english, trained(tmp_path, "aligner.start=english"))
    )
    assert after > before + 0.01
