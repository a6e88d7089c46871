# A time-delay network, trained on the alignment of a GMM system.
kind: hybrid
hidden: 256
steps: [1, 2, 3, 3] # a hidden layer each, which sees three frames this far apart
dropout: 0.15
scale: 3.0 # of the scores, so that a GMM's beams and penalties serve
# Sizes count chunks of 32 frames.
descent: {epochs: 8, batch_size: 32, learning_rate: 0.002, tolerance: 0.05, patience: 6, weight_decay: 0.05}
