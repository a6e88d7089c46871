# @package learnt
# Learnt: spliced frames through LDA and MLLT.
lda:
  offsets: [-3, 0, 3] # of the frames that are spliced, each with its derivatives
  dim: 40
  mllt: true
