# 10 cepstra and log energy, with two derivatives: three streams of 11.
defaults:
  - mfcc
  - _self_

mfcc:
  cepstra: 10
