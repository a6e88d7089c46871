# @package learnt
# Learnt: spliced frames through LDA and MLLT.
lda:
  offsets: auto # of the frames that are spliced whole; auto: as preset.lda_derivatives says
  dim: 40
  mllt: true
