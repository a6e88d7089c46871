# Mixtures of diagonal Gaussians, of the size in `model`.
kind: gmm
