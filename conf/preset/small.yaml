# Every step of training uses all the speech and a full search.
name: small
monophone_hours: null # monophones start on the shortest utterances, up to so many hours; null: on all
fixed_alignment: false # true: later mixtures grow on a fixed alignment, and get their Baum-Welch passes at full size
lda_frontend: mfcc # the features that LDA starts from, where no fixed front end is chosen
lda_derivatives: true # with learnt.lda.offsets=auto, true: frames -3, 0 and 3 whole; false: -4 to 4 with no derivatives
lda_hours: null # LDA and MLLT are estimated from at most so many hours; null: from all
lda_dim: 40 # what learnt.lda.dim=auto means
word_places: false # what context.places=auto means
rebuild_context: false # true: the context is built again on the last learnt features, and gets its passes twice
denominator_order: 2 # what emission.order=auto means for lfmmi, in a run with an lm
