# Mixtures that borrow the Gaussians of the phones that they may become (Lee and Wellekens).
kind: shared
sharings: 5 # the likeliest changes of a phoneme, as a phone recogniser hears them
min_count: 10 # rarer changes are left out
table: null # an SPE table of your own; null: English
