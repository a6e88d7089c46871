# @package learnt
# Learnt: a layer of a pretrained encoder, through LDA and MLLT. It needs the ssl extra.
ssl:
  model: facebook/wav2vec2-base-960h # a name on Hugging Face, or a folder
  layer: 6
  dim: 40
  shift: null # seconds between frames, onto which the encoder's are repeated; null: the encoder's own
  append: false # true: beside the features before it; false: in their place
