"""The commands, as a user runs them, on the demo corpus."""

import io
import json
import shutil
import subprocess
import sys
from dataclasses import replace

import kaldiio
import numpy as np
import pytest
import soundfile

from asrfeat.cli import main
from asrfeat.corpus.demo import read_demo
from asrfeat.formats.htk import read_htk
from asrfeat.formats.textgrid import read_textgrid
from asrfeat.formats.trn import read_trn
from asrfeat.runs.storage import load
from asrfeat.scoring.errors import count_errors, total


@pytest.fixture(scope="module")
def corpus():
    return read_demo()


@pytest.fixture(scope="module")
def baseline(run_experiment):
    return run_experiment("model.gaussians=8", "training.passes=3")


@pytest.fixture(scope="module")
def model(baseline):
    return baseline[0] / "mono" / "model"


def asrfeat(capsys, *arguments):
    capsys.readouterr()
    code = main([str(argument) for argument in arguments])
    return code, *capsys.readouterr()


def bad_files(folder, good):
    (folder / "empty.wav").touch()
    (folder / "text.wav").write_text("not audio at all, whatever its name says")
    (folder / "cut.flac").write_bytes(good.read_bytes()[:5000])
    soundfile.write(folder / "click.wav", np.zeros(100), 16000)
    return [folder / name for name in ("missing.wav", "empty.wav", "text.wav", "cut.flac", "click.wav")]


def test_a_run_writes_results_that_its_transcripts_bear_out(baseline, corpus):
    folder, results = baseline
    assert results["format"] == 1 and results["synthetic"] and list(results["systems"]) == ["mono", "mono-bigram"]
    assert results["seconds"].keys() == {"features", "train", "decode", "total"}
    for name, system in results["systems"].items():
        references, hypotheses = (read_trn(folder / name / f"{side}.trn") for side in ("ref", "hyp"))
        assert references == {u.id: u.words for u in corpus.test} and hypotheses.keys() == references.keys()
        counts = total(count_errors(list(references.values()), [hypotheses[key] for key in references]))
        assert system["error_rate"] == counts.error_rate < 8
        assert system["interval"][0] <= system["error_rate"] <= system["interval"][1]


def test_a_saved_system_repeats_the_runs_words(baseline, model, corpus, capsys):
    said = [u for u in corpus.test if u.speaker == corpus.test[0].speaker]
    code, out, _ = asrfeat(capsys, "transcribe", model, "--same-speaker", *(u.audio for u in said))
    hypotheses = read_trn(baseline[0] / "mono" / "hyp.trn")
    assert code == 0 and out.splitlines() == [f"{u.audio}\t{' '.join(hypotheses[u.id])}" for u in said]


def test_lone_files_of_unknown_speakers_are_recognised(model, corpus, capsys):
    _, out, _ = asrfeat(capsys, "transcribe", model, *(u.audio for u in corpus.dev))
    words = [line.split("\t")[1].split() for line in out.splitlines()]
    assert total(count_errors([u.words for u in corpus.dev], words)).error_rate < 12


def test_the_same_speech_in_any_form_gives_the_same_words(model, corpus, capsys, tmp_path):
    from scipy.signal import resample_poly

    original = corpus.dev[0].audio
    samples, rate = soundfile.read(original)
    soundfile.write(tmp_path / "señal 1.aiff", samples, rate, "PCM_24")
    soundfile.write(tmp_path / "sphere.wav", samples, rate, "PCM_16", format="NIST")
    soundfile.write(tmp_path / "stereo.wav", np.stack([0 * samples, samples], 1), rate, "FLOAT")
    soundfile.write(tmp_path / "48k.wav", resample_poly(samples, 3, 1), 3 * rate, "FLOAT")
    _, out, _ = asrfeat(capsys, "transcribe", model, original, *tmp_path.iterdir())
    words = [line.split("\t")[1] for line in out.splitlines()]
    assert words[0] and words == words[:1] * 5


@pytest.mark.parametrize("command", ["transcribe", "extract"])
def test_a_bad_file_costs_only_itself(command, model, corpus, capsys, tmp_path):
    good, bad = corpus.dev[0].audio, bad_files(tmp_path, corpus.dev[0].audio)
    options = [model] if command == "transcribe" else ["mfcc", "--out", tmp_path / "out"]
    code, out, err = asrfeat(capsys, command, *options, *bad, good)
    assert code == 1 and all(f"error: {file}: " in err for file in bad)
    assert out.startswith(f"{good}\t") if command == "transcribe" else (tmp_path / "out" / f"{good.stem}.npy").exists()


def test_extract_formats_agree_and_shared_names_do_not_clash(model, corpus, capsys, tmp_path):
    files = [tmp_path / "a" / "take 1.flac", tmp_path / "b" / "take 1.flac", tmp_path / "b" / "Take 1.wav"]
    for file, utterance in zip(files, corpus.dev, strict=False):
        file.parent.mkdir(exist_ok=True)
        shutil.copy(utterance.audio, file)
    for form in ("npy", "htk", "kaldi"):
        assert asrfeat(capsys, "extract", model, *files, "--out", tmp_path, "--format", form)[0] == 0
    archive, seen = kaldiio.load_scp(str(tmp_path / "feats.scp")), set()
    for name in ("a-take 1", "b-take 1", "b-Take 1-2"):
        values = np.load(tmp_path / f"{name}.npy")
        np.testing.assert_array_equal(read_htk(tmp_path / f"{name}.htk").values, values)
        np.testing.assert_array_equal(archive[name.replace(" ", "_")], values)
        seen.add(values.tobytes())
    assert len(seen) == 3 and values.shape[1] == 39


def test_align_writes_tiers_near_the_synthesisers_times(model, corpus, capsys, tmp_path):
    said, source = corpus.dev[:6], tmp_path / "my récordings"
    source.mkdir()
    for utterance in said:
        shutil.copy(utterance.audio, source / f"{utterance.id}.flac")
        (source / f"{utterance.id}.txt").write_text(" ".join(utterance.words).capitalize() + ".")
    (source / "broken.wav").touch()
    (source / "broken.txt").write_text("one")
    code, out, err = asrfeat(capsys, "align", model, source, "--out", tmp_path / "grids")
    assert code == 1 and "aligned 6 of 7" in out and "broken.wav" in err
    errors = []
    for utterance in said:
        tiers = read_textgrid(next((tmp_path / "grids").glob(f"*{utterance.id}.TextGrid")))
        assert " ".join(label for _, _, label in tiers["words"]) == " ".join(utterance.words).capitalize()
        assert {start for start, _, _ in tiers["words"]} <= {start for start, _, _ in tiers["phones"]}
        errors += [abs(ours[0] - true.start) for ours, true in zip(tiers["words"], utterance.word_times, strict=True)]
    assert np.median(errors) < 0.03
    asrfeat(capsys, "align", model, source, "--out", tmp_path, "--format", "ctm")
    assert len((tmp_path / "words.ctm").read_text().splitlines()) == len(errors)


def test_align_does_not_overwrite_a_transcript(model, corpus, capsys, tmp_path):
    shutil.copy(corpus.dev[0].audio, tmp_path / "a.flac")
    (tmp_path / "a.txt").write_text(" ".join(corpus.dev[0].words))
    assert asrfeat(capsys, "align", model, tmp_path, "--out", tmp_path)[0] == 0
    code, _, err = asrfeat(capsys, "align", model, tmp_path, "--out", tmp_path)
    assert code == 1 and "choose another --out" in err


def test_models_go_to_htk_and_back(model, corpus, capsys, tmp_path):
    (tmp_path / "dict").write_text(
        "".join(f"{w} {' '.join(p.phones)}\n" for w, ps in corpus.lexicon.items() for p in ps)
    )
    assert asrfeat(capsys, "mmf", "export", model, "--out", tmp_path / "mmf")[0] == 0
    back = "mmf", "import", tmp_path / "mmf", "--lexicon", tmp_path / "dict", "--out", tmp_path / "model"
    assert "--frontend" in asrfeat(capsys, *back)[2]
    assert asrfeat(capsys, *back, "--frontend", model)[0] == 0
    old, new = load(model).model, load(tmp_path / "model").model
    assert new.hmms["sp"].pdfs == new.hmms["sil"].pdfs[1:2]
    for name, hmm in old.hmms.items():
        np.testing.assert_allclose(new.matrix(name), old.matrix(name), atol=1e-6)
        np.testing.assert_allclose(
            new.emission.select(new.hmms[name].pdfs).means, old.emission.select(hmm.pdfs).means, 1e-6
        )


def test_htks_own_models_recognise_audio_as_hvite_did(htk, corpora, capsys, tmp_path):
    source = htk / "model"
    options = "--lexicon", source / "dict", "--arpa", source / "bigram.arpa", "--out", tmp_path / "model"
    code, _, err = asrfeat(capsys, "mmf", "import", source / "before.mmf", *options)
    assert code == 1 and "give --sample-rate" in err and not (tmp_path / "model").exists()
    assert asrfeat(capsys, "mmf", "import", source / "before.mmf", *options, "--sample-rate", 16000)[0] == 0
    _, out, _ = asrfeat(capsys, "transcribe", tmp_path / "model", corpora / "an4/wav/an4_clstk/fjdn/cen6-fjdn-b.flac")
    assert out.split()[1:] == ["F", "ENTER", "NINETY", "TWO"]


def test_bad_utterances_are_named_and_counted(corpus, capsys, tmp_path, monkeypatch):
    files = bad_files(tmp_path, corpus.dev[0].audio)

    def damaged(utterances):
        broken = [replace(u, audio=file) for u, file in zip(utterances, files, strict=False)]
        return (*broken, replace(utterances[5], words=()), *utterances[6:])

    train, test = damaged(corpus.train[:60]), damaged(corpus.test[:10])
    train = (*train[:-2], replace(train[-2], words=("XYZZY",)), replace(train[-1], words=train[-1].words * 40))
    monkeypatch.setattr(
        "asrfeat.runs.run.load_corpus", lambda **_: replace(corpus, train=train, test=test, dev=corpus.dev[:5])
    )
    out = tmp_path / "run (1), señor's"
    code, printed, err = asrfeat(
        capsys, "run", "model.gaussians=1", "training=viterbi", "training.start=labels", f"hydra.run.dir={out}"
    )
    results = json.loads((out / "results.json").read_text())
    assert code == 0 and "8 train utterance(s) skipped" in printed and "synthetic" in printed
    assert list(results["skipped"]["test"]) == [u.id for u in test[:6]]
    assert all(str(u.audio) in err for u in (*train[:6], *train[-2:], *test[:6]))
    assert results["systems"]["mono"]["deletions"] >= sum(len(u.words) for u in test[:5])
    assert len(read_trn(out / "mono" / "hyp.trn")) == 10


@pytest.mark.parametrize(
    ("override", "expected"),
    [
        ("corpus=an5", ["'an5'", "an4", "arctic"]),
        ("experiment=basline", ["did you mean baseline"]),
        ("model.gausians=2", ["did you mean model.gaussians", "model.states"]),
        ("modle=gmm", ["did you mean model"]),
        ("+model.gausians=2", ["did you mean gaussians"]),
        ("training.method=vitterbi", ["training.method", "'baum_welch' or 'viterbi'"]),
        ("training.passes=0", ["training.passes", "auto"]),
        ("normalise.by=spaker", ["'speaker' or 'utterance'"]),
        ("frontend.mfcc.cepstra=many", ["frontend.mfcc.cepstra"]),
        ("kernels=cuda", ["numba", "reference"]),
        ("device=gpu", ["cpu", "cuda"]),
        ("seed=1,2", ["--multirun"]),
        ("seed", ["seed"]),
    ],
)
def test_a_misspelling_lists_the_choices(override, expected, capsys, tmp_path):
    code, _, err = asrfeat(capsys, "run", override, f"hydra.run.dir={tmp_path}")
    assert code == 1 and err.startswith("error: ") and all(text in err for text in expected)


def test_help_and_list_do_not_import_torch():
    script = (
        "import sys; from asrfeat.cli import main; main(['list']); assert not {'torch', 'numba'} & set(sys.modules)"
    )
    listed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert "baseline" in listed and "an4" in listed


def test_letters_that_the_output_cannot_encode_are_escaped(model, corpus, tmp_path, monkeypatch):
    monkeypatch.setattr("sys.stdout", out := io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True))
    assert main(["transcribe", str(model), str(shutil.copy(corpus.test[0].audio, tmp_path / "éʃ.flac"))]) == 0
    assert b"\xe9\\u0283.flac\t" in out.buffer.getvalue()
