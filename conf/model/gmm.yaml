# Left-to-right models with a mixture of diagonal Gaussians in each state.
states: 3
gaussians: 8 # at most
split_frames: 20 # a Gaussian is split only if each half gets this many frames
variance_floor: 0.01 # times the variance of all the data
weight_floor: 1.0e-5
