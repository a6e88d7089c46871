# @package _global_
# A user's recordings are all to be aligned, so none is held out.
corpus:
  name: recordings
aligner:
  hold_out: false
