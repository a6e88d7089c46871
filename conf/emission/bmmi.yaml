# Mixtures of diagonal Gaussians, which boosted MMI trains further after EM.
kind: bmmi
passes: 2 # a third gained nothing on held-out speakers
boost: 0.2 # for each frame at which a rival has another phone than the alignment
acoustic_scale: 0.1 # on the scores in standard units
