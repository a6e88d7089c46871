# @package _global_
# Monophones, with no grammar and with a bigram.
experiment: baseline
