"""The tuned CPU back end: Numba, threads, SIMD over blocks of frames, and scoring of live states only."""
