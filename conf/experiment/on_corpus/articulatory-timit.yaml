# @package _global_
# The paper's split of TIMIT: all 4,620 training utterances, and the 1,344 test utterances that are not SA.
corpus:
  sa: true
  test: full
