# @package _global_
# Any front end with any emission in any context.
defaults:
  - common/tandem
  - common/quick_gmm
  - /emission: gmm
  - /context: independent
  - _self_

experiment: custom
speeds: [] # such as [0.9,1.1]: also train on copies of the speech at these speeds
