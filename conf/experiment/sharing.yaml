# @package _global_
# Gaussians shared between phones, once for all or for each utterance by SPE features (Lee and Wellekens).
defaults:
  - /context: independent # as in the paper; trees, and learnt front ends, give a stronger baseline
  - _self_

experiment: sharing
homophones: first

model:
  gaussians: 10

sharing:
  # dynamic has the paper's threshold. dynamic-mean and dynamic-product read equation 3 in two ways, with a threshold from
  # dev. dynamic-neighbours is dynamic-mean with triphones lent in context, and needs context=trees. ceiling is dynamic,
  # told the true features of the test speech.
  systems: [baseline, static, dynamic]
  table: null # an SPE table of your own; null: English
  surface: auto # labels: the corpus's phones; recogniser: a phone recogniser's; auto: labels, if most utterances have them
  change: null # a controlled test, such as {phoneme: AE, phone: EH, share: 0.3}: splice that change into the speech
  # The SPE network
  offsets: [-2, 0, 2] # the frames that it sees, each with its derivatives
  hidden: 200
  dropout: 0.15 # of the inputs
  descent: {epochs: 30, epoch_size: 200000, batch_size: 256, learning_rate: 0.02, tolerance: 0.002, patience: 5, weight_decay: 0.02}
  # Static sharing
  curve: 20 # dev chooses how many of the likeliest sharings to keep, up to this many
  curve_min_count: 0
  alone: false # true: also try each of them by itself on dev
  # Dynamic sharing
  min_count: 10 # T_count
  min_probability: 0.01 # T_prob
  match: 0.5 # T_match
  thresholds: {mean: [0.5, 0.7, 0.8, 0.85, 0.9, 0.95], product: [0.003, 0.03, 0.1, 0.25, 0.5]} # that dev chooses among
  min_phones: 3 # shorter words keep their models
  tokens: 3 # in each state, in the first pass
  width: 200 # the lattice keeps the paths whose log score is this near the best
  interval: acoustic # a word is tested where its acoustic score a frame is highest; path: where its best path has it
