# @package learnt
# Learnt: the formant-like boundaries that an HMM2 finds (Weber, Bengio and Bourlard).
segmentation:
  coefficients: 12
  bands: 4 # looped frequency states, which gives 3 boundaries
  gaussians: 2
  index_floor: 0.0833
  smoothing: 5 # frames that the boundaries are averaged over
  append: true # true: beside the features before it; false: in their place
