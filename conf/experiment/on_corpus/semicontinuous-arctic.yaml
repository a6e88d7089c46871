# @package _global_
# These sentences have no long pauses, so a narrower beam is enough, and several times as quick.
decoding:
  beam: 55
