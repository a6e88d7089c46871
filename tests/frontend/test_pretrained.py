"""Checkpoints as they are published, made here with tiny random weights."""

import json
import shutil

import pytest
import torch
from safetensors.torch import load_file, save_file

from asrfeat.errors import InputError
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.pretrained import Pretrained
from asrfeat.runs.storage import load, save
from tests.tiny_encoders import checkpoint

transformers = pytest.importorskip("transformers")
SAMPLES = 0.1 * torch.randn(32000, generator=torch.Generator().manual_seed(0)) + 0.05
AUDIO = Frames.of([SAMPLES], 16000)


def features(folder, layer=1):
    return Pretrained(str(folder), layer)(AUDIO).values


@pytest.mark.parametrize("layer", [0, 1, 2])
@pytest.mark.parametrize(("family", "stride"), [("Wav2Vec2", 320), ("Hubert", 320), ("SEW", 640), ("SEWD", 640)])
def test_each_step_lies_on_the_frames_of_its_own_time(tmp_path, family, stride, layer):
    network = checkpoint(tmp_path, family)
    normal = torch.nn.functional.pad((SAMPLES - SAMPLES.mean()) / SAMPLES.std(correction=0), (0, stride // 2))
    states = network(normal[None], output_hidden_states=True).hidden_states[layer][0]
    assert len(states) == len(SAMPLES) // stride
    torch.testing.assert_close(
        features(tmp_path, layer), states.repeat_interleave(stride // 160, 0)[:198], atol=1e-3, rtol=0
    )


def test_whisper_at_its_true_length_is_whisper_with_so_many_positions(tmp_path):
    encoder = checkpoint(tmp_path, "Whisper").encoder
    found = Pretrained(str(tmp_path), [0, 1, 2], shift=None)(AUDIO)
    spectra = transformers.WhisperFeatureExtractor(chunk_length=3)(SAMPLES[160:].numpy(), sampling_rate=16000)
    encoder.config.max_source_positions = 100
    encoder.embed_positions = torch.nn.Embedding.from_pretrained(encoder.embed_positions.weight[:100])
    expected = encoder(torch.tensor(spectra.input_features[0][None, :, :200]), output_hidden_states=True)
    first, second, last = found.values.chunk(3, dim=1)
    assert found.frame_shift == 0.02
    for ours, theirs in zip((first, second, encoder.layer_norm(last)), expected.hidden_states, strict=True):
        torch.testing.assert_close(ours, theirs[0], atol=1e-3, rtol=0)


def test_long_audio_is_taken_in_windows_that_overlap(tmp_path):
    checkpoint(tmp_path, "Whisper", sizes={"max_source_positions": 40})
    encoder = Pretrained(str(tmp_path), 2, shift=None, overlap=0.1)
    whole = encoder(Frames.of([SAMPLES, SAMPLES[:1]], 16000))
    assert whole.lengths.tolist() == [100, 1]
    second_window = encoder(Frames.of([SAMPLES[25 * 320 : 65 * 320]], 16000))
    torch.testing.assert_close(whole.values[30:60], second_window.values[5:35])


@pytest.mark.parametrize("options", [{"dtype": torch.float16}, {"dtype": torch.bfloat16}, {"max_shard_size": "10KB"}])
def test_half_precision_and_shards_load(tmp_path, options):
    checkpoint(tmp_path / "given", **options).save_pretrained(tmp_path / "plain")
    torch.testing.assert_close(features(tmp_path / "given"), features(tmp_path / "plain"))


def test_missing_weights_are_refused(tmp_path):
    checkpoint(tmp_path)
    weights = load_file(tmp_path / "model.safetensors")
    for name, refused in (("masked_spec_embed", False), ("encoder.layers.0.attention.q_proj.weight", True)):
        save_file(
            {key: value.clone() for key, value in weights.items() if key != name}, tmp_path / "new", {"format": "pt"}
        )
        (tmp_path / "new").replace(tmp_path / "model.safetensors")
        if refused:
            with pytest.raises(InputError, match=f"lacks 1 of its weights, such as {name}"):
                features(tmp_path)
        else:
            assert features(tmp_path).isfinite().all()


def test_do_normalize_is_followed_except_by_systems_that_were_trained_without_it(tmp_path):
    network = checkpoint(tmp_path / "encoder")
    normalised = features(tmp_path / "encoder")
    transformers.Wav2Vec2FeatureExtractor(do_normalize=False).save_pretrained(tmp_path / "encoder")
    raw = network(torch.nn.functional.pad(SAMPLES, (0, 160))[None], output_hidden_states=True).hidden_states[1][0]
    save(Pretrained(str(tmp_path / "encoder"), 1).pinned(), tmp_path / "model")
    torch.testing.assert_close(load(tmp_path / "model")(AUDIO).values[::2], raw[:99])
    assert not torch.allclose(normalised[::2], raw[:99], atol=0.01)

    arguments = {"model": str(tmp_path / "encoder"), "layer": 1, "window": 0.025, "shift": 0.01}
    (tmp_path / "model/system.json").write_text(
        json.dumps({"format": 1, "system": {"part": ["pretrained", arguments]}})
    )
    torch.testing.assert_close(load(tmp_path / "model")(AUDIO).values, normalised)


def test_an_encoder_that_has_changed_is_refused(tmp_path):
    checkpoint(tmp_path / "encoder")
    save(Pretrained(str(tmp_path / "encoder"), 1).pinned(), tmp_path / "model")
    checkpoint(tmp_path / "encoder")
    assert torch.equal(load(tmp_path / "model")(AUDIO).values, features(tmp_path / "encoder"))
    checkpoint(tmp_path / "encoder", seed=1)
    with pytest.raises(InputError, match="has changed since this system was trained"):
        load(tmp_path / "model")(AUDIO)


@pytest.fixture
def hub(tmp_path, monkeypatch):
    """A stand-in for the hub's downloads. Its revisions are folders, and `main` is a link to one of them."""
    from huggingface_hub.errors import EntryNotFoundError

    def download(model, name, revision=None):
        assert model == "someone/encoder"
        if not (path := (tmp_path / (revision or "main")).resolve() / name).exists():
            raise EntryNotFoundError(name)
        return str(path)

    def from_folders_only(model, **options):
        assert model.is_dir() and options["local_files_only"]
        return from_pretrained(model, **options)

    from_pretrained = transformers.AutoModel.from_pretrained
    monkeypatch.setattr("huggingface_hub.hf_hub_download", download)
    monkeypatch.setattr(transformers.AutoModel, "from_pretrained", from_folders_only)
    checkpoint(tmp_path / "first")
    (tmp_path / "main").symlink_to("first")
    return tmp_path


def test_a_saved_system_keeps_its_revision_when_the_hubs_main_moves(hub):
    save(Pretrained("someone/encoder", 1).pinned(), hub / "model")
    before = features("someone/encoder")
    checkpoint(hub / "second", seed=1)
    (hub / "main").unlink()
    (hub / "main").symlink_to("second")
    assert torch.equal(load(hub / "model")(AUDIO).values, before) and not torch.equal(
        features("someone/encoder"), before
    )


def test_a_repository_of_pickled_weights_is_refused_before_transformers_sees_it(hub):
    shutil.move(hub / "first/model.safetensors", hub / "first/pytorch_model.bin")
    with pytest.raises(InputError, match=r"has no model\.safetensors"):
        features("someone/encoder")
