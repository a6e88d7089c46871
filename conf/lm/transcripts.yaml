# An n-gram of the training transcripts.
kind: transcripts
order: 3
prune: 0.0 # such as 1e-7: drop the n-grams that change the relative entropy by less
rescore: null # an ARPA file whose scores replace this model's in the lattices
max_active: 3000 # phones in the beam at once; null: only decoding.beam prunes
