"""Sums and maxima over batches of graphs, and Gaussians. Kernels know tensors and nothing about speech."""

from asrfeat.kernels.backend import use
from asrfeat.kernels.graph import Graph
from asrfeat.kernels.layers import BestPath, Occupancy, forward_backward, viterbi
from asrfeat.kernels.mmi import LatticeFreeMmi

__all__ = ["BestPath", "Graph", "LatticeFreeMmi", "Occupancy", "forward_backward", "use", "viterbi"]
