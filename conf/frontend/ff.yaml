# 11 frequency-filtered mel bands and log energy, with two derivatives.
mel_bands:
  bands: 13 # the filter drops the two at the edges
  top: null # Hz; null: half the sample rate
  window: 0.025 # seconds
  shift: 0.01
  preemphasis: 0.97
frequency_filter:
deltas:
  order: 2
  width: 2
