# @package _global_
# Six tiers of articulatory features, with backed-off context and gender (Kanokphara and Carson-Berndsen).
defaults:
  - override /normalise: none

experiment: articulatory

model:
  gaussians: 15
  split_frames: 80
training:
  passes: auto
  tolerance: 0.1
  beam: 250
decoding:
  beam: 60 # for tuning on dev
  widen: false # the test has a beam of its own

articulatory:
  table: null # a feature table of your own; null: English
  tiers: null # such as [manner,voicing]; null: all of the table's
  # Independent, with context, and with context and gender. Two more are controls for cgd: cd2 is cd with twice the
  # Gaussians, and cdg backs off context and then doubles every model by gender.
  systems: [ci, cd, cgd]
  phones: auto # labels: the corpus's own; aligned: from the lexicon; auto: labels, if over 90% of utterances have them
  aligner_gaussians: 4
  merge: false # true: equal neighbours are one feature, in training, references and hypotheses
  threshold: 40 # a model needs this many examples, or it backs off
  test_beam: null # null: no pruning
  constrain: false # true: also decode each tier again, held to what the others found
  told: false # true: also decode cgd with each test speaker's true gender, as `told`
