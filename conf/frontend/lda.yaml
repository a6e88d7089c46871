# @package learnt
# Learnt: spliced frames through LDA and MLLT.
lda:
  offsets: auto # of the frames that are spliced whole; auto: as preset.lda_derivatives says
  dim: auto # preset.lda_dim
  mllt: true
