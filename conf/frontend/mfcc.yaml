# HTK's MFCC_E_D_A: 12 cepstra and log energy, with two derivatives.
# Each key is a stage, and they run in order.
mfcc:
  cepstra: 12
  bands: 24
  lifter: 22
  energy_range: 50.0 # dB under the utterance's peak; null: raw log energy
  window: 0.025 # seconds
  shift: 0.01
  preemphasis: 0.97
deltas:
  order: 2
  width: 2
