# A factorised time-delay network, trained frame by frame on the alignment of a GMM system.
kind: hybrid
hidden: 256
bottleneck: 96 # inside each hidden layer but the first
steps: [1, 2, 3, 3] # a hidden layer each, which sees three frames this far apart
dropout: 0.1
masking: 0.1 # the share of a chunk's columns that are zeroed, and the most of its frames
tempo: 0.15 # each chunk is read up to this much faster or slower
scale: auto # what the scores are multiplied by; auto: measured on dev
# Sizes count chunks of 32 frames. Only schedule=halving uses the tolerance and the patience.
descent: {epochs: 8, batch_size: 32, learning_rate: 0.004, weight_decay: 0.1, optimiser: muon, schedule: linear, tolerance: 0.05, patience: 6}
