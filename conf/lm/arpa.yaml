# An n-gram of any order from an ARPA file.
kind: arpa
path: null # plain or compressed
rescore: null # a larger model, whose scores replace this one's in the lattices
max_active: 3000 # phones in the beam at once; null: only decoding.beam prunes
