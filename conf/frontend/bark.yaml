# 15 log critical-band (Bark) energies.
bark:
  bands: 15
  window: 0.025 # seconds
  shift: 0.01
  preemphasis: 0.97
