# @package _global_
# The static curve decodes dev 21 times, with a large vocabulary.
decoding:
  beam: 140
