# @package learnt
# Learnt: the outputs of a detector of SPE features (Lee and Wellekens).
spe:
  table: null # an SPE table of your own; null: English
  offsets: [-4, -2, 0, 2, 4]
  hidden: 200
  dropout: 0.15 # of the inputs
  descent: {epochs: 8, epoch_size: 200000, batch_size: 256, learning_rate: 0.01, tolerance: 0.01, patience: 4, weight_decay: 0.02}
  append: true # true: beside the features before it; false: in their place
