"""Forward-backward and Viterbi over batches of graphs, and the arithmetic of emission models.

Start with `graph` (the graph type), `paths` (the recurrences) and `layers` (the same on padded tensors, with
gradients). The modules at this level check their input and call one of three back ends, which `backend` chooses:
`reference` (plain torch, the easiest to read), `cpu` (Numba) or `cuda` (Triton).
"""

from asrfeat.kernels.backend import use
from asrfeat.kernels.graph import Graph
from asrfeat.kernels.layers import BestPath, Occupancy, forward_backward, viterbi
from asrfeat.kernels.mmi import LatticeFreeMmi

__all__ = ["BestPath", "Graph", "LatticeFreeMmi", "Occupancy", "forward_backward", "use", "viterbi"]
