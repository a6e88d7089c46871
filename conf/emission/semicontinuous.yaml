# Weights on Gaussians that all states share (Ferreiros and Pardo).
kind: semicontinuous
streams: 3 # equal parts of the feature vector
codewords: 256
smoothing: {frames: 100, parent: 0.8, floor: 1.0e-3} # as in conf/experiment/semicontinuous.yaml
