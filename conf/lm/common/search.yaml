# @package _global_
# A word's first phones pay for the whole word, so the beam is wide, and a count does most of the pruning.
decoding:
  beam: 300
lm:
  max_active: 800 # phones in the beam at once; null: only decoding.beam prunes
  rescore: null # an ARPA file, whose scores replace the model's in the lattices
