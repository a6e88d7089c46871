# A small conformer, trained from scratch.
kind: conformer
network: {width: auto, hidden: auto, layers: auto, heads: 4, kernel: 15, dropout: 0.1}
bands: 24 # log mel bands beside the front end's features
shift: 0.04 # seconds between outputs
masking: 0.15 # the share of the columns that are zeroed, and the most of the frames
by_preset: # what auto means under each preset
  small: {network: {width: 96, hidden: 192, layers: 3}}
  large: {network: {width: 144, hidden: 288, layers: 4}}
