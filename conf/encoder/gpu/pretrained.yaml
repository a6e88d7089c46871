# @package _global_
# For one GPU: every layer of a larger Whisper is trained. It has not been run.
defaults:
  - /encoder/pretrained@encoder

encoder:
  model: openai/whisper-small
  train: all
  projection: 256
  network: {hidden: 512, width: 192}
neural:
  epochs_for_an_hour: 30
  batch_seconds: 192
  optimiser: {accumulation: 2, learning_rate: 0.002, pretrained_rate: 3.0e-5}
