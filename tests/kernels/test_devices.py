"""Everything follows the device of its data, shown without a GPU."""

from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
import torch
from omegaconf import OmegaConf
from torch._subclasses.fake_tensor import FakeTensorMode
from torch.utils._python_dispatch import TorchDispatchMode

from asrfeat.corpus.records import Utterance
from asrfeat.emissions.discrete import Discrete
from asrfeat.emissions.gmm import Gmm
from asrfeat.emissions.hmm2 import Hmm2
from asrfeat.emissions.semicontinuous import Semicontinuous
from asrfeat.emissions.shared import Shared
from asrfeat.emissions.tables import Smoothing
from asrfeat.frontend.base import FrontEnd
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.normalise import Normalise
from asrfeat.frontend.patterns import windowed_dct
from asrfeat.frontend.speech import extract
from asrfeat.hmm.context import Independent
from asrfeat.hmm.examples import in_parts
from asrfeat.kernels import Graph, forward_backward, use, viterbi
from asrfeat.kernels.codebooks import Codebook
from asrfeat.kernels.values import Posteriors
from asrfeat.nets.datasets import Dataset
from asrfeat.nets.masking import dropped_units, masked
from asrfeat.nets.mlp import Mlp
from asrfeat.nets.optimisers import OptimiserSettings
from asrfeat.nets.spe import SpeDetector
from asrfeat.nets.tandem import Tandem
from asrfeat.nets.trainer import train_network
from asrfeat.nets.trap import Trap
from asrfeat.parts.packing import pack, unpack
from asrfeat.runs.composing import composed
from asrfeat.runs.configs import CONF, groups, is_learnt
from asrfeat.runs.run import Run
from asrfeat.runs.settings import build_frontend
from asrfeat.search.options import SearchOptions
from asrfeat.search.tree_decoder import TreeDecoder
from scripts.counting.pretend_gpu import CUDA, PretendGpu
from tests.decoding import decode
from tests.search.random_tasks import as_ngram, random_task

X = torch.randn(9, 6, generator=torch.Generator().manual_seed(0))


def discrete(x):
    return Discrete.flat(2, Codebook(x[:3].view(3, 2, 3).transpose(0, 1), x.new_ones(2, 3)), Smoothing())


EMISSIONS = {
    "gmm": lambda x: Gmm.flat(2, x),
    "hmm2": lambda x: Hmm2.flat(2, x, 3, [True, False]),
    "discrete": discrete,
    "semicontinuous": lambda x: Semicontinuous.of(discrete(x), x, Smoothing(), top=2),
    "shared": lambda x: Shared.of(Gmm.flat(2, x), [{0: 0.5, 1: 0.5}, {1: 1.0}]),
}
STAGES = {
    "normalise": lambda: Normalise().fitted(Frames.of([X])),
    "tandem": lambda: Tandem(Mlp.random(6, 4, 3)),
    "trap": lambda: Trap(windowed_dct(5, 3), Mlp.random(3, 4, 2, bank=6)),
    "spe": lambda: SpeDetector(Mlp.random(18, 4, 3), torch.arange(-1, 2), torch.zeros(6), torch.ones(6)),
}


def on_fake_cuda(part, values, wrap=lambda values: values):
    """The part's output, with torch's own checks of devices."""
    with use("reference"):
        part(wrap(values))  # fills the caches of filters, which would otherwise keep fakes
    unpinned = patch.object(torch.Tensor, "pin_memory", lambda tensor: tensor)  # fake tensors have no such method
    with FakeTensorMode(allow_non_fake_inputs=True), use("reference"), unpinned:

        def fake(tensor):
            return torch.empty(tensor.shape, dtype=tensor.dtype, device=CUDA)

        state = {name: fake(tensor) for name, tensor in (*part.named_parameters(), *part.named_buffers())}
        return torch.func.functional_call(part, state, wrap(fake(values)))


@pytest.mark.parametrize("name", [name for name, file in groups()["frontend"].items() if not is_learnt(file)])
def test_front_ends_on_fake_cuda(name):
    stages = OmegaConf.to_container(OmegaConf.load(CONF / "frontend" / f"{name}.yaml"))
    if "defaults" in stages:
        stages.pop("defaults")
    frames = on_fake_cuda(build_frontend(stages), torch.zeros(2000), lambda x: Frames.of(x.split(1200), 16000))
    assert frames.values.device == CUDA and frames.lengths.tolist() == [6, 3]


@pytest.mark.parametrize("name", STAGES)
def test_networks_on_fake_cuda(name):
    assert on_fake_cuda(STAGES[name](), X, lambda x: Frames.of(x.split(5))).values.device == CUDA


@pytest.mark.parametrize("name", ["gmm", "hmm2", "discrete"])  # the others branch on values
def test_emissions_on_fake_cuda(name):
    scores = on_fake_cuda(EMISSIONS[name](X), X)
    assert scores.device == CUDA and scores.shape == (9, 2)


def test_both_kinds_of_fake_catch_a_stray_tensor():
    class Stray(torch.nn.Module):
        def forward(self, x):
            return x + torch.ones(6)

    with pytest.raises(RuntimeError, match="device"):
        on_fake_cuda(Stray(), X)
    for mistake in (Stray(), np.asarray, lambda x: torch.arange(3)[x[0].long() * 0]):
        with PretendGpu() as gpu:
            mistake(X.to(CUDA)[1:])
        assert len(gpu.faults) == 1


@pytest.fixture
def gpu(interpreter):
    with PretendGpu() as gpu:
        yield gpu
    assert not gpu.faults


@pytest.mark.parametrize("name", EMISSIONS)
def test_a_step_of_em_stays_on_the_device(gpu, name):
    x = X.to(CUDA)
    emission, frame = EMISSIONS[name](x), torch.arange(9, device=CUDA)
    statistics = emission.accumulate(x, Posteriors(frame, frame % 2, x.new_ones(9).double()))
    emission = emission.updated(statistics).grown(2, x.new_full((2,), 1000.0))
    assert {tensor.device for tensor in (emission(x), *statistics.values(), *emission.buffers())} == {CUDA}


def test_a_network_trains_on_the_device(gpu):
    data, loss = Dataset.of(X.to(CUDA), X[:, :2].to(CUDA)), torch.nn.functional.mse_loss
    fitted = train_network(Mlp.random(6, 4, 2).to(CUDA), loss, data, data, OptimiserSettings(epochs=1, batch_size=4))
    assert {parameter.device for parameter in fitted.network.parameters()} == {CUDA}


@pytest.mark.parametrize("kernels", ["auto", "reference"])
@pytest.mark.parametrize("search", [forward_backward, viterbi])
def test_the_host_does_not_wait_for_each_frame(gpu, kernels, search):
    graph, waits = Graph.ctc([1]).to(CUDA), []
    for frames in (1, 4):
        gpu.waits = 0
        with use(kernels):
            result = search(graph, X[None, :frames].to(CUDA), beam=5.0)
        tensors = result if search is viterbi else (result.log_likelihood, result.pdfs, result.arcs)
        assert {tensor.device for tensor in tensors} == {CUDA}
        waits.append(gpu.waits)
    assert waits[0] == waits[1] > 0


def test_the_ngram_decoder_scores_on_the_device(gpu):
    model, lexicon, pauses, table, frames = random_task(4)
    frames, ngram = frames.select([2]), as_ngram(table)
    with use("reference"):
        (expected,) = decode(TreeDecoder(model, lexicon, ngram, pauses), frames, SearchOptions())
        there = unpack(*pack([model.replace(context=Independent()), ngram]), CUDA)
        decoder = TreeDecoder(there[0].replace(context=model.context), lexicon, there[1], pauses)
        (found,) = decode(decoder, frames.with_values(frames.values.to(CUDA)), SearchOptions())
    assert decoder.model.emission.means.device == CUDA
    assert found.words == expected.words and found.score == pytest.approx(expected.score)


def test_a_gpus_batches_follow_its_memory(gpu):
    lengths = np.full(1000, 1270)  # as in LibriSpeech
    frames = Frames(torch.zeros(lengths.sum(), 1), lengths, ("",) * 1000)
    there = frames.with_values(frames.values.to(CUDA))
    assert next(in_parts(frames)).stop == 51 and next(in_parts(there)).stop == 412


def test_dropout_and_masks_are_drawn_on_the_device(gpu, monkeypatch):
    x = torch.ones(2, 9, 6).to(CUDA)
    monkeypatch.setattr(gpu, "move", lambda *_, **__: pytest.fail("a mask was uploaded"))
    assert dropped_units(masked(x, 0.3, 4), 0.5).device == CUDA


def test_convolutions_keep_float32_and_the_callers_setting_is_put_back():
    seen = []

    class Probe(FrontEnd):
        def forward(self, frames):
            seen.append(torch.backends.cudnn.allow_tf32)
            return frames

    extract(Probe(), [Utterance("a", Path(), (), "")], 8000, read=lambda *_: torch.ones(9))
    assert seen == [False] and torch.backends.cudnn.allow_tf32


class Operations(TorchDispatchMode):
    """Counts what would be a launch or an upload. The pretend GPU's own copies count too."""

    count = 0

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        self.count += not function.is_view
        return function(*args, **kwargs or {})


def test_a_runs_features_take_few_operations(corpora, tmp_path, monkeypatch):
    monkeypatch.setattr("asrfeat.frontend.spool._room", lambda _: 1 << 32)
    with PretendGpu() as gpu:
        run = Run(composed(["corpus=an4", f"corpus.root={corpora}/an4", "cache=false"]), tmp_path)
        with Operations() as operations:
            features = run.features()
        assert features.train.frames.values.device == CUDA and not gpu.faults
    assert sum(map(len, features[1:])) == 1078 and operations.count < 1000
