# @package _global_
# HMM2 as a recogniser and as an extractor of formant-like features (Weber, Bengio and Bourlard).
experiment: hmm2

training:
  beam: 200
  refit_passes: 0

hmm2:
  systems: all # or a list of gmm, robust, hmm2, hmm2-freq, seg-single, seg-full, seg-full-time, seg-full-duration,
  #              seg-full-energy, mfcc-seg-single, mfcc-seg-full, robust-seg-single and robust-seg-full
  coefficients: 12 # subvectors in a frame, the last of them energy
  top: null # Hz, of the filterbank; null: half the sample rate
  bands: 4 # looped frequency states; energy has one more
  gaussians: 4 # at most, in a frequency state
  index_floor: 0.0833 # the least variance of the frequency index; rounding to a whole number has 1/12
  triphone_count: 160 # occurrences that earn a context its own model; null: monophones
  single_passes: 12 # of the single frequency HMM
  single_gaussians: 1
  single_index: false
  training_features: recognition # or alignment: the first pass follows the training transcripts
  unit: phone # or state: what the time index and the duration measure
  second_floor: 0.1 # the least variance of a segmentation feature, times that of all the data
  second_beam: 100 # in training on segmentation features alone
  noise: null # a folder with seen/ and unseen/, or generated; null: $ASRFEAT_DATA/noise, else generated
  snrs: [18, 12, 6, 0] # dB; []: no tests in noise
  formant_utterances: 60 # of the test set, compared with Praat's formants; 0: none
