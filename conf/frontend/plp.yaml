# HTK's PLP_0_D_A: 12 cepstra of an all-pole model and its log gain, with two derivatives.
plp:
  cepstra: 12
  poles: 12
  bands: 24
  lifter: 22
  window: 0.025 # seconds
  shift: 0.01
  preemphasis: 0.97
deltas:
  order: 2
  width: 2
