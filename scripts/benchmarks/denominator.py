"""Forward-backward over one graph that a batch shares, at the size of the first case of check_gpu.py."""

import torch
from torch import Tensor

from asrfeat.kernels import Graph, forward_backward
from asrfeat.kernels.shared_graph import SharedGraph
from asrfeat.kernels.trials import trigram_sized
from benchmarks.race import CORES, Entry, Races, threaded


def sparse_loop(graph: Graph, scores: Tensor) -> tuple[Tensor, Tensor]:
    """Scaled probabilities and a sparse product a frame. The graph's only null states are its two ends."""
    structure, size = graph.structure, len(graph.structure.pdf)
    ends = torch.stack([torch.from_numpy(structure.target), torch.from_numpy(structure.source)])
    matrix = torch.sparse_coo_tensor(ends, graph.weight.exp().float(), (size, size), check_invariants=True).coalesce()
    into, out_of, pdf = matrix.to_sparse_csr(), matrix.t().to_sparse_csr(), torch.from_numpy(structure.pdf).long()
    likelihoods = torch.nn.functional.pad(scores.exp(), (0, 1)).permute(1, 2, 0).contiguous()  # pdf -1 is the zero
    alpha, history = torch.eye(size, 1).repeat(1, len(scores)), []
    for p in likelihoods:
        alpha = (into @ alpha).mul_(p[pdf])
        history.append((alpha.div_(scale := alpha.sum(0)), scale))
    last, occupancy = (into @ alpha)[-1], torch.zeros_like(likelihoods)
    beta = torch.eye(size, 1).flip(0) / last
    for t, (alpha, scale) in reversed(list(enumerate(history))):
        beta = out_of @ beta
        occupancy[t].index_add_(0, pdf % len(occupancy[t]), alpha * beta)
        beta.mul_(likelihoods[t, pdf]).div_(scale)
    return sum(scale.double().log() for _, scale in history) + last.log(), occupancy[:, :-1].permute(2, 0, 1)


def run(races: Races) -> None:
    graph, scores, what = trigram_sized(torch.device("cpu"), False, torch.float32)
    shared = SharedGraph(graph)

    def general() -> tuple[Tensor, Tensor]:
        found = forward_backward(graph, scores)
        return found.log_likelihood, found.pdfs

    def agree(ours: tuple[Tensor, Tensor], theirs: tuple[Tensor, Tensor]) -> bool:
        return all(torch.allclose(a, b, atol=1e-3, rtol=1e-5) for a, b in zip(ours, theirs, strict=True))

    peers = [
        Entry("our general kernel", general, CORES),
        Entry("sparse torch", lambda: sparse_loop(graph, scores), CORES),
    ]
    races.run(f"A shared graph, {what}", threaded("ours", lambda: shared.sums(scores)), peers, agree)
