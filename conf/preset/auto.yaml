# Small or large, by the hours of training speech.
# A key that is left at auto comes from the preset that is chosen. small.yaml explains the keys.
name: auto
large_from_hours: 1.5
monophone_hours: auto
fixed_alignment: auto
lda_frontend: auto
lda_derivatives: auto
lda_hours: auto
lda_dim: auto
word_places: auto
rebuild_context: auto
denominator_order: auto
