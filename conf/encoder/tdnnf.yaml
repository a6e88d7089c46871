# A factorised time-delay network, trained from scratch.
kind: tdnnf
network: {hidden: auto, bottleneck: 64, layers: auto, width: 128, dropout: 0.1}
bands: 24 # log mel bands beside the front end's features
shift: 0.04 # seconds between outputs
masking: 0.1 # the share of the columns that are zeroed, and the most of the frames
by_preset: # what auto means under each preset
  small: {network: {hidden: 256, layers: 6}}
  large: {network: {hidden: 384, layers: 8}}
