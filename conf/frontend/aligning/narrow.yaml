# The MFCCs of the telephone band alone, whatever the rate of the corpus.
downsample:
  rate: 8000
mfcc: {}
deltas: {}
