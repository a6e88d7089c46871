"""Forward-backward over one graph that a batch shares, at the size of the first case of check_gpu.py.

Kaldi's row needs g++, and on PATH a Kaldi that has its headers and libraries beside it, as conda-forge's has.
"""

import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from asrfeat.kernels import Graph, forward_backward
from asrfeat.kernels.shared_graph import SharedGraph
from asrfeat.kernels.trials import trigram_sized
from benchmarks.race import CORES, Entry, Races, commands, threaded

# Kaldi's paths may start and end in any state. So its occupancies equal ours only this many frames from either end.
EDGE = 50
DRIVER = """
#include <fstream>
#include "chain/chain-denominator.h"
int main(int, char **given) {  // arcs, scores, utterances, frames, pdfs, occupancies
  using namespace kaldi;
  const int batch = atoi(given[3]), frames = atoi(given[4]), pdfs = atoi(given[5]);
  fst::StdVectorFst arcs;
  std::ifstream listed(given[1]);
  int from, to, pdf;
  for (float weight; listed >> from >> to >> pdf >> weight; arcs.AddArc(from, {pdf + 1, pdf + 1, -weight, to}))
    while (arcs.NumStates() <= std::max(from, to)) arcs.AddState();
  arcs.SetStart(0);
  CuMatrix<float> scores(frames * batch, pdfs, kUndefined, kStrideEqualNumCols);
  CuMatrix<float> found(frames * batch, pdfs, kSetZero, kStrideEqualNumCols);
  const long bytes = 4L * frames * batch * pdfs;
  std::ifstream(given[2]).read((char *)scores.Data(), bytes);
  chain::ChainTrainingOptions options;
  options.leaky_hmm_coefficient = 1e-9;
  chain::DenominatorGraph graph(arcs, pdfs);
  chain::DenominatorComputation sums(options, graph, batch, scores);
  sums.Forward();
  sums.Backward(1, &found);
  std::ofstream(given[6]).write((char *)found.Data(), bytes);
}
"""


def sparse_loop(graph: Graph, scores: Tensor) -> tuple[Tensor, Tensor]:
    """Scaled probabilities and a sparse product a frame. The graph's only null states are its two ends."""
    structure = graph.structure
    size = len(structure.pdf)
    ends = torch.stack([torch.from_numpy(structure.target), torch.from_numpy(structure.source)])
    matrix = torch.sparse_coo_tensor(ends, graph.weight.exp().float(), (size, size), check_invariants=True).coalesce()
    into = matrix.to_sparse_csr()
    out_of = matrix.t().to_sparse_csr()
    pdf = torch.from_numpy(structure.pdf).long()
    # [frames, pdfs + 1, batch]. Null states have the pdf -1, which picks the added column of zeros.
    likelihoods = torch.nn.functional.pad(scores.exp(), (0, 1)).permute(1, 2, 0).contiguous()
    alpha = torch.eye(size, 1).repeat(1, len(scores))
    history = []
    for frame in likelihoods:
        alpha = (into @ alpha).mul_(frame[pdf])
        scale = alpha.sum(0)
        history.append((alpha.div_(scale), scale))
    last = (into @ alpha)[-1]
    occupancy = torch.zeros_like(likelihoods)
    beta = torch.eye(size, 1).flip(0) / last
    for t, (alpha, scale) in reversed(list(enumerate(history))):
        beta = out_of @ beta
        occupancy[t].index_add_(0, pdf % len(occupancy[t]), alpha * beta)
        beta.mul_(likelihoods[t, pdf]).div_(scale)
    return sum(scale.double().log() for _, scale in history) + last.log(), occupancy[:, :-1].permute(2, 0, 1)


def kaldis(root: Path, folder: Path, graph: Graph, scores: Tensor) -> Callable[[], tuple[None, Tensor]]:
    """Its DenominatorComputation has one thread, so a process for each core takes a part of the batch."""
    (folder / "driver.cc").write_text(DRIVER)
    flags = f"-I{root}/include", f"-I{root}/include/kaldi", f"-L{root}/lib", f"-Wl,-rpath,{root}/lib", "-DHAVE_CLAPACK"
    libraries = *(f"-lkaldi-{name}" for name in ("chain", "cudamatrix", "matrix", "base")), "-lfst"
    commands(
        ["g++", "-std=c++17", "-w", "-DOPENFST_VER=10800", "driver.cc", *flags, *libraries, "-o", "driver"],
        folder=folder,
    )
    structure = graph.structure
    parts = scores.chunk(CORES)
    arcs = np.column_stack([structure.source, structure.target, structure.pdf[structure.target], graph.weight])
    np.savetxt(folder / "arcs", arcs[arcs[:, 2] >= 0], "%d %d %d %.7f")
    for number, part in enumerate(parts):
        part.transpose(0, 1).contiguous().numpy().tofile(folder / f"{number}.in")

    def work() -> tuple[None, Tensor]:
        lines = (["./driver", "arcs", f"{n}.in", *part.shape, f"{n}.out"] for n, part in enumerate(parts))
        commands(*lines, folder=folder, OMP_NUM_THREADS=1)
        found = (torch.from_numpy(np.fromfile(folder / f"{n}.out", np.float32)) for n in range(len(parts)))
        _, frames, pdfs = scores.shape
        return None, torch.cat([occupancies.view(frames, -1, pdfs) for occupancies in found], 1).transpose(0, 1)

    return work


def run(races: Races) -> None:
    graph, scores, what = trigram_sized(torch.device("cpu"), False, torch.float32)
    shared = SharedGraph(graph)

    def general() -> tuple[Tensor, Tensor]:
        found = forward_backward(graph, scores)
        return found.log_likelihood, found.pdfs

    def agree(ours: tuple[Tensor, Tensor], theirs: tuple[Tensor | None, Tensor]) -> bool:
        if theirs[0] is None:
            return torch.allclose(ours[1][:, EDGE:-EDGE], theirs[1][:, EDGE:-EDGE], atol=1e-4)
        return torch.allclose(ours[0], theirs[0], atol=1e-3, rtol=1e-5) and torch.allclose(
            ours[1], theirs[1], atol=1e-4
        )

    peers = [
        Entry("our general kernel", general, CORES),
        Entry("sparse torch", lambda: sparse_loop(graph, scores), CORES),
    ]
    root = Path(shutil.which("nnet3-chain-train") or "/absent/bin/kaldi").parents[1]
    with tempfile.TemporaryDirectory() as folder:
        if races.present("Kaldi", root / "include/kaldi/chain/chain-denominator.h"):
            peers.append(Entry("Kaldi", kaldis(root, Path(folder), graph, scores), CORES))
        races.run(f"A shared graph, {what}", threaded("ours", lambda: shared.sums(scores)), peers, agree)
