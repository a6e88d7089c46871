# @package _global_
# For one GPU: the size of the paper's small conformer. It has not been run.
defaults:
  - /encoder/conformer@encoder

encoder:
  network: {width: 144, hidden: 576, layers: 16, heads: 4, kernel: 31}
  masking: 0.25
neural:
  epochs_for_an_hour: 100
  batch_seconds: 192
  optimiser: {learning_rate: 0.002}
