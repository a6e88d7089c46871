# @package _global_
# The Gaussian systems of the experiments that train many of them.
model:
  gaussians: 32
  split_frames: 60
  variance_floor: 0.05
training:
  passes: 2
  updates: 3
  beam: 120
  refit_passes: 1
decoding:
  beam: 200
homophones: commonest # of words that sound alike, the commonest in training is written; first: the lexicon's first
