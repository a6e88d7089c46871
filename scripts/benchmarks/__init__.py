"""The parts of scripts/benchmark.py, each with `run(races)`, and its studies, each with `main(arguments)`."""
