# @package _global_
# The paper's 40 phones.
corpus:
  schwa: true
