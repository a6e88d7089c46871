# @package _global_
# PLP against TRAP and UTRAP features (Hermansky and Jain, Table 1).
defaults:
  - common/tandem
  - override /frontend: plp
  - _self_

experiment: utrap
model:
  gaussians: 3
utrap:
  systems: [plp, trap, utrap, utrap-sequential] # utrap learns from shuffled bands, and the last from one band after another
