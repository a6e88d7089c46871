# End-to-end lattice-free MMI, on whole utterances and biphones. It needs no Gaussians and no alignment.
kind: flat_mmi
min_count: 50 # a pair of phones that occurs so often gets a model of its own; null: monophones
order: auto # of the denominator's n-gram of phones: 2, 3 or 4; auto: preset.denominator_order with an lm, else 2
histories: 2000 # of three phones, that a 4-gram keeps
leak: 0.1
l2: 5.0e-5
cross_entropy: 0.0
longest: 60 # seconds; a longer training utterance is left out
