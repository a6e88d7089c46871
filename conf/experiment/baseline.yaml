# @package _global_
# Monophones, with no grammar and with a bigram.
experiment: baseline

# experiments/baseline says how these were chosen.
model:
  gaussians: 32 # where the data allow
training:
  passes: 3
  updates: 2
  beam: 100
  refit_passes: 1
decoding:
  beam: 150
