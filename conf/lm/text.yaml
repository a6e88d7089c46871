# An n-gram estimated from text, with a sentence on each line.
defaults:
  - transcripts
  - _self_

kind: text
path: null # a file or a list of them, plain or compressed
