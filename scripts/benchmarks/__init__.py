"""The parts of scripts/benchmark.py. Each has `run(races)`."""
