# Triphone states, tied by decision trees.
kind: trees
states: 300 # at most
min_frames: 100 # in a tied state
