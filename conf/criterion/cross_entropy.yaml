# Frame by frame, on the alignment of a Gaussian system.
kind: cross_entropy
states: auto # tied, at most; auto: half as many as context=trees has. With context=independent there are no trees
