# @package learnt
# Learnt: speaker-adaptive training with fMLLR, which needs no transcripts at test time.
sat:
  rounds: 3 # of estimating the training speakers' transforms and the Gaussians in turn
  prior_frames: 200 # that ask for no change, pooled with each speaker's own
