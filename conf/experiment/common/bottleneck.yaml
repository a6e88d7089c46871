# @package _global_
# The network whose outputs an aligner takes as features. It learns from copies of the speech in simulated rooms.
bottleneck:
  copies: 2 # of the speech
  halls: 0.0 # the share of the rooms whose echoes last up to 2.4 seconds. In the others they last up to 0.7
  tempo: 0.3 # a chunk is read up to this much faster or slower
  network: {hidden: 192, bottleneck: 48, layers: 5, width: 64, dropout: 0.05, steps: [2, 1, 1, 2, 3, 4], stride: 1}
  optimiser: {epochs: 2, batch_size: 24, learning_rate: 0.004, optimiser: muon, schedule: linear, weight_decay: 0.05}
  dimensions: 24 # of its outputs, after LDA
  word_cepstra: 0.3 # the weight of the cepstra beside them, in the model that finds the words
  usual_misfit: 0.1 # that the aligner allows that model, since it leaves a wrong word further behind than cepstra do
