# An HMM along frequency in each state (Weber, Bengio and Bourlard).
kind: hmm2
bands: 4 # looped frequency states; the last coefficient has one more
gaussians: 4 # at most, in a frequency state
index_floor: 0.0833 # the least variance of the frequency index
