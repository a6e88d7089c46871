# @package _global_
# Any encoder under any criterion. See docs/neural.md.
defaults:
  - common/tandem
  - common/quick_gmm
  - /context: trees # of the Gaussian system, and of the outputs, under the criteria that need an alignment
  - _self_
  - /encoder: tdnnf
  - /criterion: lfmmi

experiment: neural
speeds: [] # such as [0.9,1.1]: also train on copies of the speech at these speeds
neural:
  task: words # or phones, which are scored as in experiment=phones
  epochs: auto # auto: epochs_for_an_hour, over the cube root of the hours of speech
  epochs_for_an_hour: 12
  batch_seconds: auto # of speech in a step, over all the ranks
  tempo: 0.15 # speech is read up to this much faster or slower
  auxiliary: none # or spe or articulatory: an extra output learns these features of each frame's phone
  auxiliary_table: null # a file of those features; null: the packaged one for English
  auxiliary_weight: 0.005
  control: false # true: with an auxiliary output, also train without it, and compare the two
  optimiser:
    optimiser: muon
    schedule: linear
    learning_rate: auto
    pretrained_rate: 1.0e-4
    weight_decay: 0.1
    averaged: 3 # last epochs
    accumulation: 1 # parts that a step's batch is taken in
    precision: auto # or float32 or bfloat16; auto: bfloat16 where the device has instructions for it
  by_preset: # what auto means under each preset
    small: {batch_seconds: 24, optimiser: {learning_rate: 0.008}}
    large: {batch_seconds: 48, optimiser: {learning_rate: 0.004}}
