"""HMM speech recognition research on batched PyTorch and Numba kernels."""
