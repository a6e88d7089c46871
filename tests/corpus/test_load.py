import inspect
from importlib import import_module
from pathlib import Path

import pytest
from omegaconf import OmegaConf

from asrfeat.corpus.load import corpus_names, load_corpus
from asrfeat.errors import InputError

CONF = Path(__file__).parents[2] / "conf/corpus"


def test_every_reader_has_a_config():
    assert corpus_names() == sorted(path.stem for path in CONF.glob("*.yaml"))


@pytest.mark.parametrize("name", corpus_names())
def test_a_config_holds_the_options_of_its_reader(name):
    options = OmegaConf.to_container(OmegaConf.load(CONF / f"{name}.yaml"))
    parameters = inspect.signature(getattr(import_module(f"asrfeat.corpus.{name}"), f"read_{name}")).parameters
    assert options == {"name": name} | {key: parameter.default for key, parameter in parameters.items()}


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("an5", {}, "did you mean an4.*arctic"),
        ("splits", {}, "unknown corpus 'splits'"),
        ("timit", {"tset": "core"}, "'tset'.*root, sa, schwa, test"),
        ("timit", {"test": "all"}, "corpus.test 'all'.*core, full"),
        ("timit", {"sa": "perhaps"}, "corpus.sa=perhaps.*true, false, null"),
        ("folder", {"vocabulary": "open"}, "auto, closed, lexicon, train"),
        ("folder", {"sample_rate": 16}, "corpus.sample_rate=16.*4000"),
        ("librispeech", {"train": "train-clean-10"}, "did you mean train-clean-100"),
        ("kaldi", {}, "needs corpus.root="),
        ("an4", {"root": "no such folder"}, "no such folder: no such file"),
        ("timit", {}, "LDC93S1.*asrfeat data.timit"),
    ],
)
def test_a_bad_option_is_named_with_the_choices(name, options, message):
    with pytest.raises(InputError, match=message):
        load_corpus(name, **options)


@pytest.mark.parametrize("name", corpus_names())
def test_the_wrong_folder_is_named(name, write):
    root = write({"holiday/photo.jpg": b"\xff\xd8"})
    with pytest.raises(InputError, match=root.name):
        load_corpus(name, root=str(root))
