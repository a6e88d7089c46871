import numpy as np
import scipy.linalg
import torch

from asrfeat.corpus.load import load_corpus
from asrfeat.corpus.speeds import at_speeds
from asrfeat.frontend.base import side_by_side
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.speech import read_waveform
from asrfeat.frontend.splice import Splice
from asrfeat.frontend.transforms import best_rows, lda, mllt
from asrfeat.kernels import use


def classes_of_frames(dim=5, count=6, size=2000):
    """Each class is diagonal until all are mixed by one matrix."""
    torch.manual_seed(0)
    classes = torch.arange(count).repeat(size)
    pure = (
        torch.randn(len(classes), dim) * (0.2 + 2 * torch.rand(count, dim))[classes] + torch.randn(count, dim)[classes]
    )
    return pure @ torch.randn(dim, dim), torch.arange(len(classes)), classes


def test_lda_solves_the_generalised_eigenproblem_even_with_a_repeated_column():
    x, rows, classes = classes_of_frames()
    within = sum(torch.cov(x[classes == c].T.double(), correction=0) for c in range(6)) / 6
    expected = x @ torch.tensor(scipy.linalg.eigh(torch.cov(x.T.double()), within)[1][:, ::-1][:, :3].copy()).float()
    frames = Frames.of([x[:, [0, 1, 2, 3, 4, 0]]])
    found = lda(frames, rows, classes, 3)(frames).values
    torch.testing.assert_close(found.abs(), (expected - expected.mean(0)).abs(), atol=0.02, rtol=0.01)


def test_mllt_finds_the_axes_in_which_the_classes_are_diagonal():
    x, rows, classes = classes_of_frames()
    x = lda(Frames.of([x]), rows, classes, 5)(Frames.of([x])).values

    def worst_correlation(values):
        return max((torch.corrcoef(values[classes == c].T) - torch.eye(5)).abs().max() for c in range(6))

    assert worst_correlation(x) > 0.5 and worst_correlation(x @ mllt(x, rows, classes)) < 0.1


def test_the_rows_reach_a_point_with_no_gradient():
    torch.manual_seed(0)
    roots, linear, count = torch.randn(2, 3, 4, 30).double(), torch.randn(2, 3, 4).double(), torch.tensor([30.0, 5.0])
    quadratic, start = roots @ roots.mT, torch.eye(3, 4).double().expand(2, 3, 4)
    rows = best_rows(start, quadratic, linear, count, 2000).requires_grad_()
    squares = torch.einsum("bij,bijk,bik->", rows, quadratic, rows)
    ((count * rows[..., :3].logdet()).sum() + (rows * linear).sum() - squares / 2).backward()
    assert rows.grad.abs().max() < 1e-4


def test_splicing_stays_inside_each_utterance():
    spliced = Splice([-1, 2])(Frames.of([torch.tensor([1.0, 2, 3]), torch.tensor([4.0])]))
    assert spliced.values.tolist() == [[1, 3], [1, 3], [2, 3], [4, 4]]


def test_a_quicker_copy_is_shorter_and_only_training_gets_one():
    corpus = load_corpus("demo")
    perturbed = at_speeds(corpus, [1.25, 1.0])
    original, copy = corpus.train[0], perturbed.train[len(corpus.train)]
    assert (perturbed.dev, perturbed.test, len(perturbed.train)) == (corpus.dev, corpus.test, 2 * len(corpus.train))
    assert copy.speaker != original.speaker and np.isclose(
        copy.phone_times[-1].end * 1.25, original.phone_times[-1].end
    )
    before, after = (len(read_waveform(utterance, corpus.sample_rate)) for utterance in (original, copy))
    assert abs(after - before / 1.25) <= 1


def test_slower_frames_are_held_beside_faster_ones():
    fast = Frames.of([torch.arange(5.0), torch.arange(3.0)], 100)
    slow = Frames.of([torch.tensor([10.0, 11.0]), torch.tensor([20.0, 21.0])], 50)
    joined = side_by_side([slow, fast])
    assert joined.rate == 100 and joined.values[:, 0].tolist() == [10, 10, 11, 11, 11, 20, 20, 21]
    assert fast.values[fast.rows_at(slow), 0].tolist() == [1, 3, 1, 2]


def test_the_compiled_sweeps_are_the_references():
    torch.manual_seed(0)
    roots = torch.randn(3, 5, 6, 20, dtype=torch.float64)
    given = torch.eye(5, 6).double().expand(3, -1, -1), roots @ roots.mT, roots[..., 0], roots.new_tensor([5, 20, 80])
    with use("reference"):
        expected = best_rows(*given, 4)
    torch.testing.assert_close(best_rows(*given, 4), expected)
