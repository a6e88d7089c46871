"""The Triton kernels that follow a beam, the memory that they take, and the counts that the manual gives."""

import math
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import torch

from asrfeat.kernels import Graph, use
from asrfeat.kernels.paths import best_paths, sum_paths
from asrfeat.kernels.trials import word_loop
from asrfeat.kernels.values import Scores
from tests.kernels.test_paths import left_to_right, random_graph


@pytest.fixture(autouse=True)
def teams(interpreter, monkeypatch):
    """All the utterances of a batch share one program."""
    from asrfeat.kernels.cuda import teams

    monkeypatch.setattr(teams, "PROGRAMS", 1)
    torch.manual_seed(0)
    with use("triton"):
        yield teams


@pytest.fixture
def count_gpu(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "scripts")
    import count_gpu

    monkeypatch.setattr(count_gpu, "replay", count_gpu.replay.py_func)
    return count_gpu


def batch(seed, lengths=(3, 0, 2, 3, 1)):
    """Tied weights and scores, with null states in several levels, and some utterances that have no path."""
    graph = Graph.batch([random_graph(10 * seed + n, inner=4 + n) for n in range(len(lengths))])
    scores = (2 * torch.randn(sum(lengths), 3)).round()
    return graph.with_weight(graph.weight.round()), Scores(scores, np.array(lengths)), np.arange(len(lengths))


def outcome(graph, scores, which, beam):
    total, (frame, pdf, weight), arc, count, retried = sum_paths(graph, scores, which, beam, 0.01)
    table = torch.zeros_like(scores.values).double().index_put_((frame, pdf), weight, True)
    paths = best_paths(graph, scores, which, beam)
    steps = [(path.score, path.arcs.tolist(), bool(path.retried)) for path in paths]
    return (total, table, torch.zeros_like(graph.weight).index_add_(0, arc, count)), (retried.tolist(), steps)


def agrees(*task):
    sums, rest = outcome(*task)
    with use("reference"):
        expected = outcome(*task)
    torch.testing.assert_close(sums, expected[0], rtol=1e-6, atol=1e-6)
    assert rest == expected[1] and sums[1].any()


def test_a_team_agrees_with_the_reference():
    agrees(*batch(0), 2.3)


def test_the_order_of_threads_changes_no_bit(interpreter, monkeypatch):
    task = Graph.batch([random_graph(1, 9, 0.6)] * 2), Scores(torch.randn(4, 3), np.array([2, 2])), np.arange(2), 4.0
    expected, builder, rng = outcome(*task), interpreter.interpreter_builder, np.random.default_rng(0)
    atomic = builder.create_atomic_rmw

    def shuffled(operation, pointers, value, mask, *rest):
        order = rng.permutation(pointers.data.size)
        given = (interpreter.TensorHandle(own.data[order], own.dtype) for own in (pointers, value, mask))
        old = atomic(operation, *given, *rest)
        return interpreter.TensorHandle(old.data[np.argsort(order)], old.dtype)

    monkeypatch.setattr(builder, "create_atomic_rmw", shuffled)
    found = outcome(*task)
    assert all(map(torch.equal, found[0], expected[0])) and found[1] == expected[1] and found[0][0].isfinite().all()


def test_a_history_that_outgrows_its_room_is_made_again(teams, monkeypatch):
    """Of two teams, the shorter fits. What is written past the room of the first would land in the second's."""
    monkeypatch.setattr(teams, "PROGRAMS", 2)
    rooms, forward = [], teams.Search._forward

    def noted(search, own, room, *rest):
        rooms.append(len(room))
        return forward(search, own, room, *rest)

    monkeypatch.setattr(teams.Search, "_forward", noted)
    monkeypatch.setattr(teams, "GUESS", (2, 0, 2))
    agrees(Graph.ctc([1]), Scores(torch.randn(3, 2), np.array([2, 1])), np.zeros(2, int), 9.0)
    assert rooms == [2, 1, 2, 1]


@pytest.mark.parametrize("beam", [9.0, math.inf])
def test_what_does_not_fit_is_halved_and_then_searched_on_the_cpu(teams, monkeypatch, caplog, beam):
    for module in ("teams", "paths"):
        monkeypatch.setattr(f"asrfeat.kernels.cuda.{module}.spare_bytes", lambda _: 1200)
    agrees(left_to_right(1), Scores(torch.randn(82, 1), np.array([1, 80, 1])), np.zeros(3, int), beam)
    assert caplog.text.count("fewer at a time") == caplog.text.count("on the CPU") == 2
    assert caplog.text.count("80 frames") == 2


@pytest.mark.parametrize("search", [sum_paths, best_paths])
@pytest.mark.parametrize("wide", [False, True])
def test_the_replay_counts_as_the_kernel_does(count_gpu, monkeypatch, search, wide):
    from counting.replay import PASSES

    from asrfeat.kernels.cuda import beam

    loop = word_loop(150, 2, 3), Scores(3 * torch.randn(3, 3), np.array([3])), np.zeros(1, int)
    task, steps, busy = (*(loop if wide else batch(1, (2, 1, 2))), 4.0), Counter(), Counter()
    launches = count_gpu.counted(lambda: search(*task))[2]

    def watched(name, function):
        def step(real, *rest):
            steps[name] += 1
            busy[name] += int(real.handle.data.sum())
            return function(real, *rest)

        return step

    for name in PASSES:
        monkeypatch.setattr(beam, name, watched(name, getattr(beam, name)))
    search(*task)
    for counts, column in ((steps, 0), (busy, 1)):
        assert [counts[name] for name in PASSES] == sum(launch[column].sum(0) for launch in launches).tolist()


def test_work_and_memory_follow_the_beam(count_gpu):
    """A chain of 300 states, of which the scores pick out one at a time."""
    scores = Scores(-20 * (1 - torch.eye(300).repeat_interleave(2, 0)), np.array([600]))
    _, tally, (launch,) = count_gpu.counted(lambda: best_paths(left_to_right(300), scores, np.zeros(1, int), 30.0))
    assert launch.busy[0, count_gpu.PRUNE] <= 3 * launch.live[0] <= 9 * 600
    assert tally.peak - scores.values.nbytes < 8 * 300 * 600 / 2


def test_hmm2s_statistics_take_few_launches_and_waits(count_gpu):
    few, many = map(count_gpu.hmm2_statistics, (72, 5000))
    assert 2 < few.launches == many.launches < 100 and 0 < few.waits == many.waits < 5
