# @package _global_
# The phone error rate of any front end with any emission in any context.
defaults:
  - custom
  - _self_

experiment: phones
