# Viterbi beam search.
beam: 250 # in the standard units of docs/decoding.md, like the weight and the penalty
widen: auto # whether dev may double the beam while that saves words; auto: unless decoding.beam is an override
widen_count: auto # whether lm.max_active doubles with the beam; auto: unless it is an override
lm_weight: auto # a number, or auto: chosen on dev
penalty: auto # added to the log score for each word
