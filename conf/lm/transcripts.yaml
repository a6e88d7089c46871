# An n-gram of the training transcripts.
defaults:
  - common/search

kind: transcripts
order: 3
prune: 0.0 # such as 1e-7: drop the n-grams that change the relative entropy by less
