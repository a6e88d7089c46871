# Lattice-free MMI, near the alignment of a Gaussian system. See docs/lfmmi.md.
kind: lfmmi
states: auto # tied, at most; auto: half as many as context=trees has. With context=independent there are no trees
order: auto # of the denominator's n-gram of phones: 2, 3 or 4; auto: preset.denominator_order with an lm, else 2
histories: 2000 # of three phones, that a 4-gram keeps
tolerance: 0.05 # seconds by which a phone of a numerator may stray from its alignment
leak: 0.1
l2: 5.0e-5
cross_entropy: 0.1
