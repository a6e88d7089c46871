# A network at a third of the frame rate, trained through the HMM by lattice-free MMI. See docs/lfmmi.md.
kind: lfmmi
network: tdnnf # or utrap, spe, or the kind of a Body of your own
networks: # the settings of each
  tdnnf: {hidden: 384, bottleneck: 64, layers: 8, width: 128, dropout: 0.1}
  spe:
    table: null
    offsets: [-4, -2, 0, 2, 4]
    hidden: 200
    dropout: 0.15
    descent: {epochs: 8, epoch_size: 200000, batch_size: 256, learning_rate: 0.01, tolerance: 0.01, patience: 4, weight_decay: 0.02}
bands: 24 # log mel bands beside the features, for every network but utrap and spe
criterion: mmi # or cross_entropy: the same network, frame by frame
states: auto # tied, at most; auto: half as many as context=trees has. With context=independent there are no trees
order: auto # of the denominator's n-gram of phones: 2, 3 or 4; auto: preset.denominator_order with an lm, else 2
histories: 2000 # of three phones, that a 4-gram keeps
tolerance: 5 # frames by which a phone of a numerator may stray from its alignment
leak: 0.1
l2: 5.0e-5
cross_entropy: 0.1
masking: 0.1 # the share of a chunk's columns that are zeroed, and the most of its frames
tempo: 0.15 # each chunk is read up to this much faster or slower
scale: auto # what the scores are multiplied by; auto: measured on dev
# Sizes count chunks of 1.5 seconds.
descent: {epochs: 8, batch_size: 32, learning_rate: 0.004, weight_decay: 0.1, optimiser: muon, schedule: linear}
