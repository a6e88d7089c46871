# A table over the codewords of each stream (Ferreiros and Pardo).
kind: discrete
streams: 3 # equal parts of the feature vector
codewords: 256
smoothing: {frames: 150, parent: 0.8, floor: 1.0e-3} # as in conf/experiment/semicontinuous.yaml
