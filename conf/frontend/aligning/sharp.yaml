# MFCCs that blur a boundary less: a short window, and derivatives from the nearest frames only.
mfcc:
  cepstra: 12
  bands: 24
  lifter: 22
  energy_range: 50.0 # dB under the utterance's peak; null: raw log energy
  window: 0.015 # seconds
  shift: 0.01
  preemphasis: 0.97
deltas:
  order: 2
  width: 1
