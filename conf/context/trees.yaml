# Triphone states, tied by decision trees.
kind: trees
states: auto # at most; auto: 300 for up to 40 minutes of speech, 2,250 for five hours, 6,000 for a hundred
min_frames: 100 # in a tied state
places: auto # whether a tree may ask if the phone begins or ends its word; auto: preset.word_places
