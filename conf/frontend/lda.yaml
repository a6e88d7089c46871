# @package learnt
# Learnt: spliced frames through LDA and MLLT.
lda:
  offsets: auto # of the frames that are spliced whole; auto: [-3,0,3], but from 1.5 hours -4 to 4 with no derivatives
  dim: 40
  mllt: true
