import json
import pkgutil
from contextlib import suppress
from importlib import import_module

import pytest
import torch

import asrfeat
from asrfeat.errors import InputError
from asrfeat.frontend.base import Chain, Concat
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.mfcc import Filterbank, Mfcc
from asrfeat.frontend.normalise import Normalise
from asrfeat.language.lexicon import Lexicon
from asrfeat.parts.saved import KINDS, is_users_class
from asrfeat.runs.kinds import modules_of_kinds
from asrfeat.runs.storage import load, save


def frontend():
    return Chain([Concat([Mfcc(cepstra=4), Filterbank(bands=3)]), Normalise(prior=torch.rand(2, 8).double())])


def test_nested_parts_come_back_whole(tmp_path):
    save(saved := frontend(), tmp_path / "model")
    audio = Frames.of([torch.randn(2000)], 8000)
    assert torch.equal(load(tmp_path / "model")(audio).values, saved(audio).values)


def test_words_that_look_like_markers_stay_words(tmp_path):
    for word in ("part", "tensor", "map", "ñ<b>"):
        save(lexicon := Lexicon.of({word: ["a b", "c"]}), tmp_path / "model")
        assert dict(load(tmp_path / "model")) == dict(lexicon)


@pytest.mark.parametrize(
    ("file", "content", "message"),
    [
        ("system.json", json.dumps({"format": 3}), "has format 3"),
        ("system.json", json.dumps({"format": 1, "system": {"part": ["os.system", {}]}}), "unknown kind 'os.system'"),
        ("system.json", json.dumps({"format": 1, "system": {"part": ["mfcc", {"x": 1}]}}), "damaged"),
        ("system.json", '{"format": 1, "sys', "damaged"),
        ("system.json", "[]", "damaged"),
        ("tensors.safetensors", "", "damaged"),
    ],
)
def test_a_damaged_system_is_named(tmp_path, file, content, message):
    save(frontend(), tmp_path / "model")
    (tmp_path / "model" / file).write_text(content)
    with pytest.raises(InputError, match=f"{file}: .*{message}"):
        load(tmp_path / "model")


def test_a_failed_save_leaves_the_old_system(tmp_path, monkeypatch):
    save(Mfcc(cepstra=5), tmp_path / "model")

    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("safetensors.torch.save", full_disk)
    with pytest.raises(InputError, match="No space"):
        save(Mfcc(cepstra=6), tmp_path / "model")
    assert load(tmp_path / "model").cepstra == 5 and [path.name for path in tmp_path.iterdir()] == ["model"]


def test_a_folder_of_other_files_is_not_replaced(tmp_path):
    (tmp_path / "thesis.tex").write_text("years of work")
    with pytest.raises(InputError, match="will not be replaced"):
        save(Mfcc(), tmp_path)
    assert (tmp_path / "thesis.tex").exists()


def test_the_module_of_every_kind_is_known_before_it_is_imported():
    for found in pkgutil.walk_packages(asrfeat.__path__, "asrfeat."):
        if ".kernels." not in found.name and not found.name.endswith("__main__"):
            with suppress(ImportError):  # an optional extra
                import_module(found.name)
    ours = {kind: made.__module__ for kind, made in KINDS.items() if not is_users_class(made)}
    assert modules_of_kinds() == ours and len(ours) > 50
