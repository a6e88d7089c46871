# A factorised time-delay network, trained from scratch.
kind: tdnnf
network: {hidden: 384, bottleneck: 64, layers: 8, width: 128, dropout: 0.1}
bands: 24 # log mel bands beside the front end's features
shift: 0.03 # seconds between outputs
masking: 0.1 # the share of the columns that are zeroed, and the most of the frames
