# @package _global_
# Monophones, with no grammar and with a bigram.
experiment: baseline

model:
  gaussians: 64 # where the data allow; experiments/baseline says how these two were chosen
training:
  passes: 8
