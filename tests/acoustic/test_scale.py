"""The measured scale of a model's scores."""

import numpy as np
import pytest
import torch

import asrfeat
from asrfeat.acoustic.scale import STANDARD_LEAD, divided, measure_scale
from asrfeat.acoustic.scorer import Scorer
from asrfeat.corpus.demo import read_demo
from asrfeat.emissions.gmm import Gmm
from asrfeat.formats.trn import read_trn
from asrfeat.frontend.frames import Frames
from asrfeat.kernels import use
from asrfeat.kernels.cpu.scorers import score_all
from asrfeat.kernels.values import Posteriors
from tests.search.random_tasks import random_task
from tests.small_demo import small_demo

PLUGINS = """
from asrfeat.emissions.base import Emission
from asrfeat.emissions.gmm import Gmm
from asrfeat.frontend.base import FrontEnd


class Multiplied(Emission, kind="multiplied"):
    def __init__(self, gmm, factor):
        super().__init__()
        self.gmm, self.factor = gmm, factor

    @classmethod
    def flat(cls, pdfs, features, factor):
        return cls(Gmm.flat(pdfs, features), factor)

    pdfs = property(lambda self: self.gmm.pdfs)
    parameter_count = property(lambda self: self.gmm.parameter_count)

    def forward(self, features):
        return self.factor * self.gmm(features)

    def accumulate(self, features, posteriors):
        return self.gmm.accumulate(features, posteriors)

    def updated(self, statistics):
        return Multiplied(self.gmm.updated(statistics), self.factor)

    def select(self, pdfs):
        return Multiplied(self.gmm.select(pdfs), self.factor)


class Repeated(FrontEnd, kind="repeated"):
    def __init__(self, times: int = 1):
        super().__init__()
        self.times = times

    def forward(self, frames):
        return frames.with_values(frames.values.repeat(1, self.times))
"""


class Identity(Scorer):
    def forward(self, features):
        return features


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scale")
    (folder / "scaling.py").write_text(PLUGINS)
    corpus = small_demo(tmp_path_factory.mktemp("demo"))

    def run(*overrides):
        out = tmp_path_factory.mktemp("run")
        results = asrfeat.run("custom", out=out, overrides=[corpus, "model.gaussians=1", *overrides])
        return out, results["systems"]["custom"]

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ASRFEAT_PLUGINS", str(folder / "scaling.py"))
        yield run


def test_the_scale_is_the_lead_for_a_second():
    table = -torch.arange(20.0).repeat(50, 1)  # the fourth of twenty pdfs is 3 behind the best
    assert measure_scale(Identity(), Frames.of([table], 100)) == pytest.approx(300 / STANDARD_LEAD)
    assert measure_scale(Identity(), Frames.of([table], 50)) == pytest.approx(150 / STANDARD_LEAD)
    assert measure_scale(Identity(), Frames.of([7 * table - 1000])) == pytest.approx(2100 / STANDARD_LEAD)


def test_a_flat_start_has_no_scale_and_keeps_the_one_it_has():
    model, *_, frames = random_task(3)
    flat = Gmm.flat(model.emission.pdfs, frames.values)
    assert measure_scale(flat, frames) is None
    assert model.replace(emission=flat).recalibrated(frames).scale == 1


def test_the_sample_does_not_depend_on_the_order_of_the_utterances():
    generator = torch.Generator().manual_seed(0)
    tables = [length * torch.randn(length, 30, generator=generator) for length in range(20, 220, 5)]
    frames = Frames.of(tables, speakers=["a", "b"] * 20)
    shuffled = frames.select(np.random.default_rng(0).permutation(40).tolist())
    assert measure_scale(Identity(), frames) == measure_scale(Identity(), shuffled)


def test_scores_on_demand_are_divided_as_the_table_is():
    model, *_, frames = random_task(3)
    with use("numba"):
        on_demand = divided(model.emission.scores(frames), 7.0)
    torch.testing.assert_close(score_all(on_demand.scorer, on_demand.values), model.emission(frames.values) / 7)


@pytest.mark.parametrize("grammar", [[], ["lm=transcripts", "context=trees", "context.min_frames=40"]])
def test_multiplying_all_scores_changes_neither_words_nor_confidences(run, grammar):
    audio = [utterance.audio for utterance in read_demo().test[::12]]
    outcomes = {}
    for factor in (1, 0.02, 50):
        out, system = run("emission.kind=multiplied", f"+emission.factor={factor}", *grammar)
        words = [
            word for transcript in asrfeat.load(out / "custom/model").transcribe(audio) for word in transcript.words
        ]
        outcomes[factor] = read_trn(out / "custom/hyp.trn"), system["scale"] / factor, words
    said, scale, words = outcomes.pop(1)
    assert min(word.confidence for word in words) < 0.9 < max(word.confidence for word in words)
    for other_said, other_scale, other_words in outcomes.values():
        assert other_said == said and other_scale == pytest.approx(scale, rel=1e-3)
        assert [(w.label, w.start, w.end) for w in other_words] == [(w.label, w.start, w.end) for w in words]
        assert [w.confidence for w in other_words] == pytest.approx([w.confidence for w in words], abs=0.01)


def test_features_that_are_written_many_times_get_a_scale_to_match(run):
    _, plain = run("lm=transcripts")
    _, repeated = run("lm=transcripts", "+frontend.repeated.times=8")
    assert plain["scale"] == 1 and 6 < repeated["scale"] < 18
    assert repeated["error_rate"] < plain["error_rate"] + 4 and repeated["beam"] == plain["beam"]


def test_at_its_scale_a_mixture_on_repeated_features_is_the_mixture_on_the_plain_ones(backend):
    generator = torch.Generator().manual_seed(0)
    means, variances, x = (torch.rand(rows, 3, generator=generator) + 0.2 for rows in (5, 5, 40))
    sizes, weights = torch.tensor([2, 3]), torch.tensor([0.3, 0.7, 0.2, 0.3, 0.5])
    plain = Gmm(sizes, weights, means, variances, torch.zeros(3))
    repeated = Gmm(sizes, weights, means.repeat(1, 4), variances.repeat(1, 4), torch.zeros(12)).at_scale(4.0)
    scores = divided(repeated.scores(Frames.of([x.repeat(1, 4)])), 4.0)
    torch.testing.assert_close(score_all(scores.scorer, scores.values) if scores.scorer else scores.values, plain(x))
    posteriors = Posteriors(torch.arange(40), torch.arange(40) % 2, torch.ones(40).double())
    counts = [gmm.accumulate(rows, posteriors)["count"] for gmm, rows in ((plain, x), (repeated, x.repeat(1, 4)))]
    torch.testing.assert_close(*counts, atol=1e-4, rtol=1e-4)
