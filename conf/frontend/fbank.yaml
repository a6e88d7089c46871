# HTK's FBANK: 24 log mel band magnitudes.
fbank:
  bands: 24
  window: 0.025 # seconds
  shift: 0.01
  preemphasis: 0.97
