"""Whatever changes, a warm cache gives what no cache gives. ASRFEAT_EVERY_KEY=1 adds the other groups' options."""

import copy
import importlib
import json
import os
import re
import sys
from dataclasses import replace

import pytest
import torch

from asrfeat.api.job import run_job
from asrfeat.cli import main
from asrfeat.corpus.demo import read_demo
from asrfeat.emissions.gmm import Gmm
from asrfeat.errors import InputError
from asrfeat.frontend.base import FrontEnd
from asrfeat.frontend.mfcc import Mfcc
from asrfeat.frontend.pretrained import Pretrained
from asrfeat.frontend.speech import extract
from asrfeat.hmm.acceptor import Pauses
from asrfeat.hmm.em import Schedule, train
from asrfeat.hmm.examples import Examples
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.topology import with_silences
from asrfeat.parts.files import NoFingerprint
from asrfeat.parts.fingerprint import fingerprint
from asrfeat.parts.plugins import import_plugins
from asrfeat.parts.saved import KINDS
from asrfeat.runs.composing import composed
from asrfeat.runs.configs import groups
from asrfeat.runs.storage import load
from asrfeat.runtime.cache import Entry, caching
from asrfeat.systems.aligning import align
from tests.small_demo import small_demo

SMALL = ("model.gaussians=2", "training.passes=1", "training.updates=1", "decoding.lm_weight=10", "decoding.penalty=-5")
GROUPS = "frontend", "emission", "context", "lm"  # the keys of the others are the baseline's too
OPTIONS = ["preset=large", *(f"{group}={name}" for group in GROUPS for name in groups()[group])]
NOT_SETTINGS = re.compile(  # these name a file or a part, so no other value can be made up for them
    r"experiment|cache|device|kernels|objective|frontend\.frequency_filter"
    r"|.*\.(name|root|lexicon|kind|path|rescore|table|network)|learnt\.ssl\.model"
)


def leaves(config, prefix=""):
    for key, value in config.items():
        yield from leaves(value, f"{prefix}{key}.") if isinstance(value, dict) else [(prefix + key, value)]


def changed(config, key, value):
    inner = config = copy.deepcopy(config)
    *parents, last = key.split(".")
    for parent in parents:
        inner = inner[parent]
    inner[last] = value
    return config


def others(config, key, value, folder):
    """Values to try, until one is accepted. A wrong word draws the list of right ones."""
    if isinstance(value, bool):
        return [not value]
    if isinstance(value, int):
        return [value // 2, value + 1] if value > 1 else [value + 1]
    if isinstance(value, float):
        return [value / 2, value * 2] if value else [0.5]
    if isinstance(value, list):
        return [value[:-1]] if value else [[0.9]]
    try:
        outcome(changed(config, key, "?"), folder)
    except InputError as error:
        words = re.findall(r"'(\w+)'", str(error)) + re.findall(r"\w+", str(error).partition("choices are")[2])
        return [word for word in [*words, 2] if word != value]
    return []


def outcome(config, folder):
    """A saved system is compared by its values, since its file stores once a tensor that two parts happen to share."""
    run_job(config, folder)
    results = json.loads((folder / "results.json").read_text())
    recognised = [(folder / name / "hyp.trn").read_text() for name in results["systems"]]
    saved = [fingerprint(load(folder / name / "model")) for name in results["systems"]]
    return results["systems"], results["skipped"], recognised, saved


def companions(option, folder):
    """What an option needs in order to run, or in order that its keys matter."""
    (text := folder / "text").write_text("\n".join(" ".join(utterance.words) for utterance in read_demo().train))
    if option == "lm=arpa":
        assert main(["lm", str(text), "--out", str(folder / "lm.arpa")]) == 0
    return {
        "emission=hmm2": ["frontend=ff"],
        "frontend=ff": ["frontend.mel_bands.top=7000"],
        "lm=text": [f"lm.path={text}"],
        "lm=arpa": [f"lm.path={folder}/lm.arpa"],
        "preset=large": ["frontend=lda", "context=trees"],
        "context=backoff": ["context.threshold=2"],
        "context=gender": ["context.threshold=2"],
        "context=trees": ["context.min_frames=4"],
        "emission=shared": ["emission.min_count=1"],
    }.get(option, [])


@pytest.mark.parametrize("option", ["experiment=baseline", *sorted(OPTIONS) * ("ASRFEAT_EVERY_KEY" in os.environ)])
def test_each_config_key_in_turn(option, tmp_path, monkeypatch):
    monkeypatch.setattr("asrfeat.runs.report.write_report", lambda folder: None)
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    monkeypatch.setenv("ASRFEAT_CACHE", str(tmp_path / "cache"))
    common = [small_demo(tmp_path, train=80, dev=72, test=112), *SMALL]
    group = option.partition("=")[0]
    baseline = {key for key, _ in leaves(composed(common)) if not key.startswith("preset.")}
    if group == "experiment":
        config = composed([*common, option])
        keys = {key: value for key, value in leaves(config) if key in baseline}
    else:  # only the keys that the option brings
        config = composed([*common, "experiment=custom", option, *companions(option, tmp_path)])
        keys = {
            key: value for key, value in leaves(config) if key.startswith((group, "learnt")) and key not in baseline
        }
    keys = {
        key: value
        for key, value in keys.items()
        if not NOT_SETTINGS.fullmatch(key) and (value != "auto" or group == "experiment")
    }
    first = outcome(config, tmp_path / "out")

    tried, mattered = set(), set()
    for key, value in keys.items():
        for other in others(config, key, value, tmp_path / "out"):
            try:
                warm = outcome(changed(config, key, other), tmp_path / "out")
            except InputError:
                continue
            assert warm == outcome(changed(config, key, other) | {"cache": False}, tmp_path / "out"), f"{key}={other}"
            tried.add(key)
            if warm != first:
                mattered.add(key)
            break
    assert outcome(config, tmp_path / "out") == first and any((tmp_path / "cache/stages").iterdir())
    assert tried == keys.keys()
    if group == "experiment":
        assert len(mattered) > 0.5 * len(keys), tried - mattered
    else:
        assert mattered or not keys or option == "lm=none"  # whose one key acts only beyond 5,000 words


@pytest.fixture(scope="module")
def trained():
    corpus = read_demo()
    speech = extract(Mfcc(), corpus.train[:4], corpus.sample_rate)
    flat = AcousticModel.of(with_silences(corpus.lexicon.phones), lambda n: Gmm.flat(n, speech.frames.values))
    return speech, corpus.lexicon, flat


def test_assimilation_is_in_the_key(trained):
    speech, lexicon, flat = trained
    speech = replace(speech, utterances=tuple(replace(u, words=("nine", "nine")) for u in speech.utterances))
    lexicon = type(lexicon).of({"nine": ["N AY N"]})

    def likelihood(assimilate):
        examples = Examples.of_words(speech, lexicon, Pauses(between=[None], assimilate=assimilate))
        return train(flat, examples, Schedule(passes=1)).passes[-1].log_likelihood

    with caching(True):
        warm = [likelihood(False), likelihood(True)]
    assert warm == [likelihood(False), likelihood(True)] and warm[0] != warm[1]


def test_the_order_of_arcs_is_in_the_key(trained, monkeypatch):
    """A kept path is a list of arc numbers, so the same graph in another order must not find it."""
    speech, lexicon, flat = trained
    examples, stored, store = Examples.of_words(speech, lexicon, Pauses()), [], Entry.store
    model, mirrored = train(flat, examples, Schedule(passes=2)).model, copy.deepcopy(tuple(examples.acceptors))
    for network in mirrored:
        network.edges.reverse()
    monkeypatch.setattr(Entry, "store", lambda entry, value: (stored.append(entry.path), store(entry, value)))
    with caching(True):
        warm = [[path.units for path in align(model, Examples(speech, own))] for own in (examples.acceptors, mirrored)]
    assert len(set(stored)) == 2 and warm[1] == [path.units for path in align(model, Examples(speech, mirrored))]


PLUG_IN = """
import importlib
from asrfeat.frontend.base import FrontEnd
{top}
class Scaled(FrontEnd, kind="scaled_by_a_helper"):
    def forward(self, frames):
        {inside}
        return frames.with_values(frames.values * factor())
"""


@pytest.fixture
def new_process(tmp_path, monkeypatch):
    """Forgets the modules under tmp_path, and imports the plug-in again."""

    def forget():
        for name, module in list(sys.modules.items()):
            if name.startswith("aid") or str(tmp_path) in str(vars(module).get("__file__")):
                del sys.modules[name]
        importlib.invalidate_caches()
        KINDS.pop("scaled_by_a_helper", None)

    def start():
        forget()
        import_plugins()
        return KINDS["scaled_by_a_helper"]()

    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("ASRFEAT_PLUGINS", str(tmp_path / "mine.py"))
    yield start
    forget()


def features(frontend):
    with caching(True):
        return extract(frontend, read_demo().train[:1], 16000).frames.values


@pytest.mark.parametrize(
    ("top", "inside"),
    [
        ("from aid.near import factor", ""),
        ("", "from aid.near import factor"),
        ("factor = importlib.import_module('aid' + '.near').factor", ""),
    ],
)
def test_an_edited_helper_of_a_plug_in_is_noticed(tmp_path, new_process, top, inside):
    (tmp_path / "aid").mkdir()
    (tmp_path / "mine.py").write_text(PLUG_IN.format(top=top, inside=inside))
    (tmp_path / "aid/near.py").write_text("def factor():\n    from .far import FACTOR\n    return FACTOR")
    (tmp_path / "aid/far.py").write_text("FACTOR = 2")
    key, before = fingerprint(new_process()), features(new_process())
    assert fingerprint(new_process()) == key
    frontend = new_process()
    extract(frontend, read_demo().train[:1], 16000)
    fingerprint(frontend)

    (tmp_path / "aid/far.py").write_text("FACTOR = 2 * 2")
    torch.testing.assert_close(features(frontend), before)  # the old code still runs here, and must leave nothing
    torch.testing.assert_close(features(new_process()), 2 * before)


def test_a_class_from_a_notebook_is_never_cached():
    with pytest.raises(NoFingerprint):
        fingerprint(type("Typed", (FrontEnd,), {"__module__": "a cell"})())


def test_new_weights_in_an_encoders_folder_are_noticed(tmp_path):
    transformers = pytest.importorskip("transformers")
    sizes = {"hidden_size": 16, "num_hidden_layers": 1, "num_attention_heads": 1, "intermediate_size": 8}
    config = transformers.Wav2Vec2Config(**sizes, conv_dim=[4] * 7, num_conv_pos_embeddings=4)
    found = []
    for seed in (0, 1, 0):
        torch.manual_seed(seed)
        transformers.Wav2Vec2Model(config).save_pretrained(tmp_path)
        found.append(features(Pretrained(str(tmp_path), 1)))
    assert torch.equal(found[0], found[2]) and not torch.allclose(found[0], found[1])
