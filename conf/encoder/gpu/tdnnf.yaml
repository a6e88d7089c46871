# @package _global_
# For one GPU: about the size of Kaldi's tuned network. It has not been run.
defaults:
  - /encoder/tdnnf@encoder

encoder:
  network: {hidden: 768, bottleneck: 96, layers: 12, width: 192}
neural:
  epochs_for_an_hour: 50
  batch_seconds: 192
