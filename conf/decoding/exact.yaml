# Viterbi search with no pruning.
# last/exact.yaml removes the beam.
defaults:
  - beam
