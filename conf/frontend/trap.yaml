# @package learnt
# Learnt: TANDEM features from temporal patterns, with a network for each band (Hermansky and Jain).
trap:
  estimator: trap # the key `tandem` has its settings
  dim: 24 # principal components, at most
  append: false # true: beside the features before it; false: in their place
