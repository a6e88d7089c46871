# Re-estimation along the best path.
defaults:
  - baum_welch
  - _self_

method: viterbi
