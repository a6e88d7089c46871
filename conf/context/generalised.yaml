# Whole triphones, clustered by entropy (Ferreiros and Pardo).
kind: generalised
clusters: 200
codewords: 256 # of the discrete models that are compared
