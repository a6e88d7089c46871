# Viterbi search with no pruning.
defaults:
  - beam
  - _self_

beam: null
