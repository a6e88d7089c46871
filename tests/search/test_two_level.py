"""HMM2 against the unfolded HMM, and the features that its decoder gives."""

import numpy as np
import pytest
import torch

from asrfeat.emissions.gmm import Gmm
from asrfeat.emissions.hmm2 import Hmm2
from asrfeat.errors import InputError
from asrfeat.frontend.base import Chain
from asrfeat.frontend.frames import Frames
from asrfeat.hmm.acceptor import Pauses, transcript
from asrfeat.hmm.compile import compile_graphs
from asrfeat.hmm.em import Schedule, expect, maximise
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.topology import with_silences
from asrfeat.hmm.unfold import unfold
from asrfeat.language.lexicon import Lexicon
from asrfeat.search.options import SearchOptions
from asrfeat.search.two_level import decode_two_level
from asrfeat.systems.segmentation import Segmentation
from asrfeat.systems.system import System

SUBVECTORS, STATES = 6, 4


@pytest.fixture
def system():
    def emission(pdfs):
        count = 2 * pdfs * STATES
        weights = torch.rand(count // 2, 2).softmax(1).flatten()
        gaussians = torch.randn(count, 2), 0.5 + torch.rand(count, 2), torch.full((2,), 1e-3)
        stay = (0.2 + 0.6 * torch.rand(pdfs, STATES).double()) * torch.tensor([1, 1, 1, 0])
        return Hmm2(Gmm(torch.full((count // 2,), 2), weights, *gaussians, min_frames=0.01), stay, SUBVECTORS)

    torch.manual_seed(0)
    lexicon = Lexicon({"ab": [(("a", "b"), 1.0)], "b": [(("b",), 1.0)]})
    model = AcousticModel.of(with_silences("ab", 2), emission)
    return System(8000, Chain([]), model, lexicon, Pauses(), SearchOptions(penalty=4.0))


def utterances(*lengths, dim=2 * SUBVECTORS):
    return Frames.of([torch.randn(length, dim) for length in lengths])


def test_likelihoods_and_an_em_step_equal_the_unfolded_hmm(backend, system):
    model, frames = system.model, utterances(14, 9)
    acceptors = [transcript(words, system.lexicon, system.pauses) for words in (["ab", "b"], ["b", "b"])]
    big, steps = unfold(model, frames)
    ours, theirs = (
        expect(m, compile_graphs(m, acceptors), x, Schedule(beam=None)) for m, x in ((model, frames), (big, steps))
    )
    np.testing.assert_allclose(ours.log_likelihood, theirs.log_likelihood, rtol=1e-5)
    updated, expected = maximise(model, ours), maximise(big, theirs).emission
    torch.testing.assert_close(updated.emission.gmm.mixtures, expected.mixtures, rtol=2e-3, atol=2e-3)

    # The unfolded HMM has a copy of a transition for each cell. Tied again, they are the two levels' own.
    loops, leaves = torch.zeros(2, expected.pdfs).double()
    for name, hmm in big.hmms.items():
        counts, mixture = theirs.transitions[hmm.span].view(hmm.width, -1), torch.tensor(hmm.pdfs)
        stays = (counts[1:-1, 1:-1] * (mixture[:, None] == mixture)).sum(1)
        loops.index_add_(0, mixture, stays)
        leaves.index_add_(0, mixture, counts[1:-1].sum(1) - stays)
        own = model.hmms[name]
        ends = torch.arange(own.width - 1) * (len(hmm.pdfs) // len(own.pdfs))
        temporal = ours.transitions[own.span].view(own.width, -1)[:-1, 1:]
        torch.testing.assert_close(temporal, counts[ends[:, None], ends + 1], rtol=1e-3, atol=1e-4)
    seen = leaves > 0.05
    assert seen.sum() >= 4 * STATES
    torch.testing.assert_close(
        updated.emission.stay.flatten()[seen], (loops / (loops + leaves))[seen], rtol=0, atol=2e-3
    )


def test_best_paths_equal_the_unfolded_hmm(backend, system):
    frames = utterances(15, 8)
    big, steps = unfold(system.model, frames)
    ours, theirs = decode_two_level(system, frames), system.replace(model=big).recognise(steps, "states")
    assert any(found.words for found in theirs)
    for found, expected, bands in zip(ours.hypotheses, theirs, ours.bands.split([15, 8]), strict=True):
        assert found.words == expected.words
        assert found.score == pytest.approx(expected.score, rel=1e-5)
        assert [(SUBVECTORS * start, SUBVECTORS * end, unit) for start, end, unit in found.units] == expected.units
        np.testing.assert_array_equal((found.pdfs[:, None] * STATES + bands.numpy()).ravel(), expected.pdfs)


@pytest.mark.parametrize("unit", ["phone", "state"])
def test_features_describe_the_best_path(system, unit):
    frames = utterances(25, dim=3 * SUBVECTORS + 2)
    subvectors, bands = frames.values.split([2 * SUBVECTORS, SUBVECTORS + 2], 1)
    (found,), states = decode_two_level(system, frames.with_values(subvectors))
    made = Segmentation(system, ["boundaries", "time", "duration", "energies"], unit)(frames).values
    for start, end, _ in found.units:
        for t in range(start, end):
            path = states[t].tolist()
            same = [u for u in range(start, end) if unit == "phone" or found.positions[u] == found.positions[t]]
            if same != list(range(same[0], same[-1] + 1)):  # silence may come back to a state
                continue
            energies = [np.mean([bands[t, s + 1] for s in range(SUBVECTORS) if path[s] == k]) for k in range(3)]
            timing = (same.index(t) + 0.5) / len(same), np.log(len(same))
            assert made[t].tolist() == pytest.approx([path.index(1), path.index(2), *timing, *energies], abs=1e-5)


def test_an_utterance_with_no_path_still_gets_features(backend, system, caplog):
    system = system.replace(pauses=Pauses(initial=["sil"], final=["sil"]))
    frames, stage = utterances(12, 2, 0, 10), Segmentation(system, ["boundaries", "time"])
    assert [found is None for found in decode_two_level(system, frames).hypotheses] == [False, True, True, False]
    made = stage(frames).split()
    assert "no path for 2 utterance(s)" in caplog.text
    assert made[1][:, 2].tolist() == [0.25, 0.75]
    torch.testing.assert_close(made[1][:, :2], Segmentation(system.model.emission)(frames.select([1])).values)
    torch.testing.assert_close(made[3], stage(frames.select([3])).values)


def test_impossible_segmentations_are_refused(system):
    emission = system.model.emission
    with pytest.raises(InputError, match="needs a recogniser"):
        Segmentation(emission, ["time"])
    with pytest.raises(InputError, match="did you mean boundaries"):
        Segmentation(system, ["boundary"])
    with pytest.raises(InputError, match="needs an HMM2, not a gmm"):
        Segmentation(system.replace(model=system.model.replace(emission=emission.gmm)))
    with pytest.raises(InputError, match="20 values, not 12"):
        Segmentation(system, ["energies"])(utterances(5))
