# For hours of speech: steps that only lead to the next are cut short, and the models are richer.
# small.yaml explains the keys.
name: large
monophone_hours: 0.6
fixed_alignment: true
lda_frontend: mfcc0
lda_derivatives: false
lda_hours: 2.5
lda_dim: 50
word_places: true
rebuild_context: true
denominator_order: 4
