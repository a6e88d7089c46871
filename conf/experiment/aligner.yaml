# @package _global_
# A model for forced alignment, saved as aligner/model. experiments/aligner says how these were chosen.
defaults:
  - common/bottleneck
  - override /frontend: aligning/sharp

experiment: aligner

model:
  gaussians: 8 # of the model that finds the words
  split_frames: 60
training:
  passes: 2
  updates: 2
  beam: 100

aligner:
  start: null # english, or a saved system: adapt it to the corpus; null: train a new model
  prior_frames: 20 # in adaptation, each mean is pooled with this many frames at its old place
  hold_out: true # never train on the test set; false for your own recordings, which are all to be aligned
  longest: 40 # seconds; a longer recording is cut up by aligning it
  narrowband: false # true: also train a model for 8 kHz audio
  network: false # true: also train a network in simulated rooms, which holds up in noise. It needs an hour or more
  network_weight: 0.05 # of its outputs beside the cepstra, in the model that settles the boundaries
  gaussians: 2 # of the model that settles the boundaries
  scale: 0.15 # of its scores, in the mean over paths
  onset: 0.022 # seconds by which speech after a pause starts later than its first frame...
  offset: 0.01 # ...and before a pause ends earlier than its last
