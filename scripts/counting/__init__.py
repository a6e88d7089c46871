"""What the CUDA path would do, counted on a CPU. `scripts/count_gpu.py` prints it."""
