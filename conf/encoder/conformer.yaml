# A small conformer, trained from scratch.
kind: conformer
network: {width: 144, hidden: 288, layers: 4, heads: 4, kernel: 9, dropout: 0.1}
bands: 24 # log mel bands beside the front end's features
shift: 0.03 # seconds between outputs
masking: 0.15 # the share of the columns that are zeroed, and the most of the frames
