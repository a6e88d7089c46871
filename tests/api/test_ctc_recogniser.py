"""CTC models of transformers, on small random ones, and the formats of `transcribe`."""

import json
import shutil
import sys
from itertools import pairwise
from pathlib import Path

import pympi
import pysubs2
import pytest
import soundfile
import torch

import asrfeat
from asrfeat.api import ctc_recogniser
from asrfeat.cli import main
from asrfeat.corpus.demo import read_demo
from asrfeat.formats.textgrid import read_textgrid
from asrfeat.frontend import ctc_network
from tests.ctc_cases import LETTERS, arpa

GMM = Path(__file__).parents[1] / "fixtures/format1/gmm"
AUDIO = read_demo().dev[0].audio
TOKENS = [*LETTERS[1:], "<unk>", "<pad>"]
SMALL = {"hidden_size": 16, "num_hidden_layers": 1, "num_attention_heads": 2, "intermediate_size": 16}


def saved_model(folder, family):
    transformers = pytest.importorskip("transformers")
    torch.manual_seed(0)
    sizes = {**SMALL, "vocab_size": len(TOKENS), "pad_token_id": len(TOKENS) - 1}
    if family == "waveform":
        config = transformers.Wav2Vec2Config(conv_dim=[8] * 7, num_conv_pos_embedding_groups=2, **sizes)
        extractor = transformers.Wav2Vec2FeatureExtractor()
    else:
        config = transformers.Wav2Vec2BertConfig(add_adapter=True, **sizes)
        extractor = transformers.SeamlessM4TFeatureExtractor()
    network = transformers.AutoModelForCTC.from_config(config).eval()
    network.lm_head.weight.data *= 100
    (folder / "vocab.json").write_text(json.dumps({token: column for column, token in enumerate(TOKENS)}))
    for part in (network, extractor, transformers.Wav2Vec2CTCTokenizer(folder / "vocab.json")):
        part.save_pretrained(folder)
    return network, extractor


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    saved_model(folder := tmp_path_factory.mktemp("ctc"), "waveform")
    return folder


def in_tones(text):
    columns = [TOKENS.index(token) for letter in text.replace(" ", "|") for token in (letter, "<pad>", "<pad>")]
    levels = (1 + torch.tensor([*columns, len(TOKENS) - 1])) / 40
    return (levels[:, None] * torch.tensor([1.0, -1.0]).repeat(160)).ravel()


@pytest.fixture
def hearing_tones(monkeypatch):
    """In place of the network, a frame's level tells its token. Gives the seconds of each window that is scored."""
    seconds = []

    def scored(_, samples):
        seconds.append(len(samples) / 16000)
        levels = samples[: (len(samples) - 80) // 320 * 320].view(-1, 320).abs().amax(1)
        columns = ((40 * levels).round().long() - 1).clamp(max=len(TOKENS) - 1)
        return (20.0 * torch.nn.functional.one_hot(columns, len(TOKENS))).log_softmax(1)

    monkeypatch.setattr(ctc_network.CtcNetwork, "_log_probabilities", scored)
    return seconds


@pytest.mark.parametrize(("family", "shift"), [("waveform", 0.02), ("filter bank", 0.04)])
def test_the_scores_are_the_models_own(tmp_path, family, shift):
    network, extractor = saved_model(tmp_path, family)
    samples = 0.1 * torch.randn(16000, generator=torch.Generator().manual_seed(0))
    logits = network(**extractor(samples.numpy(), sampling_rate=16000, return_tensors="pt")).logits[0]
    model = asrfeat.load(f"hf:{tmp_path}", lm=arpa(tmp_path / "lm.arpa"))
    torch.testing.assert_close(model.features(samples, 16000), logits.log_softmax(1), atol=1e-3, rtol=0)
    expected = asrfeat.CtcDecoder(model.tokens, tmp_path / "lm.arpa", frame_shift=shift).decode(logits)
    words = model.transcribe(samples, 16000).words
    assert words and [(w.label, w.start, w.end) for w in words] == [(w.label, w.start, w.end) for w in expected.words]
    assert "30 tokens" in repr(model)
    assert model.transcribe([(torch.zeros(16000), 16000), (samples[:50], 16000)])[0].text == ""


def test_long_audio_is_taken_in_windows_and_parts_that_join(folder, tmp_path, hearing_tones, monkeypatch):
    for name, seconds in {"PART_SECONDS": 5.0, "MARGIN_SECONDS": 1.0}.items():
        monkeypatch.setattr(ctc_recogniser, name, seconds)
    for name, seconds in {"WINDOW_SECONDS": 2.0, "OVERLAP_SECONDS": 0.2}.items():
        monkeypatch.setattr(ctc_network, name, seconds)
    text = " ".join(["the cat sat on a hilltop", "a a dog ran"] * 12)
    soundfile.write(tmp_path / "long.wav", in_tones(text).numpy(), 16000)
    model = asrfeat.load(folder)
    starts = [0.06 * place for place, (before, _) in enumerate(pairwise(" " + text)) if before == " "]
    for audio in (tmp_path / "long.wav", (in_tones(text), 16000)):
        result = model.transcribe(audio)
        assert result.text == text
        assert [word.start for word in result.words] == pytest.approx(starts)
    assert max(hearing_tones) < 2.1


def test_the_commands_take_a_ctc_model(folder, tmp_path, hearing_tones, capsys):
    (corpus := tmp_path / "corpus").mkdir()
    soundfile.write(audio := corpus / "a.wav", in_tones("the zoo sat").numpy(), 16000)
    (corpus / "a.txt").write_text("The zoo sat.")
    assert main(["align", f"hf:{folder}", str(corpus), "--out", str(tmp_path / "aligned")]) == 0
    words = read_textgrid(tmp_path / "aligned/a.TextGrid")["words"]
    assert [(start, label) for start, _, label in words] == [(0, "The"), (0.24, "zoo"), (0.48, "sat")]
    assert asrfeat.load(folder).align(audio, "THE ZOO SAT").words[2].start == 0.48
    capsys.readouterr()
    assert main(["lattice", str(folder), str(audio), "--out", str(tmp_path / "lattices")]) == 0
    assert capsys.readouterr().out.splitlines()[0].endswith("\tthe zoo sat")
    assert "W=zoo" in (tmp_path / "lattices/a.lat").read_text()
    (hot := tmp_path / "hot.txt").write_text("zoom sat\n")
    options = [
        "--hotwords",
        str(hot),
        "--hotword-weight",
        "4",
        "--beam",
        "30",
        "--format",
        "srt",
        "--out",
        str(tmp_path),
    ]
    assert main(["transcribe", f"hf:{folder}", str(audio), *options]) == 0
    assert "the zoom sat" in (tmp_path / "a.srt").read_text()


def test_a_folder_that_cannot_serve_is_named_with_its_cause(folder, tmp_path, monkeypatch):
    copy = shutil.copytree(folder, tmp_path / "copy")
    (copy / "vocab.json").unlink()
    with pytest.raises(asrfeat.InputError, match=r"copy: has no vocab\.json"):
        asrfeat.load(copy)
    (copy / "config.json").write_text('{"model_type": "bert"}')
    with pytest.raises(asrfeat.InputError, match="is a bert, which is not a CTC model"):
        asrfeat.load(copy)
    monkeypatch.setitem(sys.modules, "transformers", None)
    with pytest.raises(asrfeat.InputError, match=r"pip install '\.\[ssl\]'"):
        asrfeat.load(f"hf:{folder}")


def test_transcribe_writes_every_format(tmp_path):
    words = asrfeat.load(GMM).transcribe(AUDIO).words
    labels = [word.label for word in words]
    for form in ("srt", "vtt", "textgrid", "eaf", "ctm", "json"):
        assert main(["transcribe", str(GMM), str(AUDIO), "--format", form, "--out", str(tmp_path)]) == 0
    written = tmp_path / AUDIO.name
    for suffix in (".srt", ".vtt"):
        events = pysubs2.load(written.with_suffix(suffix))
        assert [word for event in events for word in event.plaintext.split()] == labels
        assert events[0].start == pytest.approx(1000 * words[0].start, abs=1)
    assert [label for _, _, label in read_textgrid(written.with_suffix(".TextGrid"))["words"]] == labels
    annotations = pympi.Elan.Eaf(written.with_suffix(".eaf")).get_annotation_data_for_tier("words")
    assert [label for _, _, label in annotations] == labels
    assert [line.split()[4] for line in written.with_suffix(".ctm").read_text().splitlines()] == labels
    contents = json.loads(written.with_suffix(".json").read_text())
    assert contents["words"][1] == pytest.approx(vars(words[1]), abs=1e-4) and contents["phones"]


def test_transcribe_loses_no_file(tmp_path, capsys):
    soundfile.write(silent := tmp_path / "silent.wav", torch.zeros(16000).numpy(), 16000)
    (corrected := tmp_path / f"{AUDIO.stem}.srt").write_text("corrected")
    writing = ["--format", "srt", "--out", str(tmp_path)]
    assert main(["transcribe", str(GMM), str(AUDIO), str(tmp_path / "none.wav"), str(silent), *writing]) == 1
    assert (corrected.read_text(), (tmp_path / "silent.srt").read_text()) == ("corrected", "")
    assert main(["transcribe", str(GMM), "a/x.wav", "b/x.flac", *writing]) == 1
    assert main(["transcribe", str(GMM), str(AUDIO), "--format", "srt"]) == 1
    errors = capsys.readouterr().err
    assert all(cause in errors for cause in ("so it is kept", "none.wav", "would both be written", "go together"))
