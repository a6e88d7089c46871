# Mixtures of diagonal Gaussians, which boosted MMI trains further after EM.
kind: bmmi
passes: 2 # more passes fit the training speakers, and lost the gain on held-out ones
boost: 0.1 # for each frame at which a rival has another phone than the alignment
acoustic_scale: 0.1 # on the scores in standard units
