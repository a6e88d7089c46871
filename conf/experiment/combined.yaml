# @package _global_
# The ladder from monophones to a hybrid, each paper's idea added to a strong system, and a vote.
defaults:
  - common/tandem
  - common/quick_gmm
  - /frontend@combined.learnt: [lda, sat, utrap, spe, segmentation]
  - /emission@combined.emissions.semicontinuous: semicontinuous
  - /emission@combined.emissions.shared: shared
  - /emission@combined.emissions.hybrid: hybrid
  - /context@combined.contexts.trees: trees
  - /context@combined.contexts.gender: gender
  - /context@combined.contexts.generalised: generalised
  - _self_

experiment: combined
combined:
  ideas: [gender, generalised, semicontinuous, utrap, spe, shared, segmentation] # each added alone to the adapted system
  speeds: [0.9, 1.1] # []: no perturbation
  voters: 5 # the systems that are best on dev
  learnt:
    utrap: {append: true, dim: 16}
