# Viterbi beam search.
beam: 250
lm_weight: auto # a number, or auto: chosen on dev
penalty: auto # added to the log score for each word
