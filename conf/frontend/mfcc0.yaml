# HTK's MFCC_0_D_A: c0 in the place of log energy. Under preset=large, LDA starts from this by default.
htk_statics:
  c0: true
  cepstra: 12
  bands: 24
  window: 0.025 # seconds
  shift: 0.01
deltas:
  order: 2
  width: 2
