# @package _global_
# A user's recordings are all to be aligned, so all are trained on.
corpus:
  vocabulary: closed
aligner:
  hold_out: false
