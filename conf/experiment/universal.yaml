# @package _global_
# An aligner and six tiers for any language, from a corpus whose phones are IPA. See experiments/universal.
defaults:
  - aligner # its Gaussian aligner labels the training speech
  - _self_

experiment: universal

aligner:
  onset: 0.008
bottleneck:
  halls: 0.2

universal:
  cepstra: {cepstra: 19, bands: 30, lifter: 0, energy_range: 60.0, window: 0.02} # that the network takes
  boundary_cepstra: 1.5 # the weight of the cepstra beside its outputs, in the model that settles the boundaries
  scale: 0.07 # of that model's scores, in the mean over paths
  shifts: # seconds that are added to boundaries. A closure is an unvoiced stop or affricate
    any: -0.004
    between any vowel closure: -0.02
    before sil: -0.008
    after sil: 0.004
    between sil and any closure: 0.016
