# @package _global_
# Robust MFCC in noise, alone and with TRAP or UTRAP features (Hermansky and Jain, Tables 2 and 3).
defaults:
  - common/tandem
  - override /normalise: utterance
  - _self_

experiment: utrap_noise
normalise:
  variance: true
model:
  gaussians: 2 # of the monophones that align a corpus with no phone times
training:
  refit_passes: 0
tandem:
  targets: broad
utrap_noise:
  # The systems with a plus are whitened, and `whitened` is `robust` with that step alone. robust+utrap-sequential trains
  # UTRAP on one band after another, as the paper does.
  systems: [mfcc, robust, whitened, robust+trap, robust+utrap]
  noise: null # a folder that holds seen/ and unseen/, or generated; null: $ASRFEAT_DATA/noise, but generated for demo
  train_snrs: [null, 20, 15, 10, 5] # dB; each utterance draws one, and null is clean
  test_snrs: [20, 15, 10, 5, 0]
  words: {states: 16, gaussians: 3, silence_gaussians: 6}
  mel_bands: 23
  cepstra: 15 # c0 upwards
  oversubtraction: 1.0 # times the noise that the Wiener filter takes away
  attenuation: 12.0 # dB, at most
  dynamic_range: 18.0 # dB from a band's mean down to its floor
  rasta_taps: 51
  rasta_discriminants: 3
  network_copies: 2 # noisy copies of the training set that the networks learn from
