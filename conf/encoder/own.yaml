# A network of your own, from a plug-in.
kind: null # the kind of your Body
network: {} # its settings
bands: 24 # log mel bands beside the front end's features
shift: 0.03 # seconds between outputs, for a body of the package; your own has its own stride
masking: 0.1 # the share of the columns that are zeroed, and the most of the frames
