# @package learnt
# Learnt: TANDEM features from temporal patterns, with one network for all bands (Hermansky and Jain).
utrap:
  estimator: utrap # the key `tandem` has its settings
  dim: 24 # principal components, at most
  append: false # true: beside the features before it; false: in their place
