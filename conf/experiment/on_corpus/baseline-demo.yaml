# @package _global_
# Synthetic voices need little, and the first run should be quick.
model:
  gaussians: 8
