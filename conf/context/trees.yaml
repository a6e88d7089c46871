# Triphone states, tied by decision trees.
kind: trees
states: 400 # at most
min_frames: 100 # in a tied state
