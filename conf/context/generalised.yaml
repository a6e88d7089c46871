# Whole triphones, clustered by entropy (Ferreiros and Pardo).
kind: generalised
clusters: 100 # tables are smoothed towards their phone and can take more; Gaussians are not
codewords: 64 # of the discrete models that are compared
min_frames: 60 # a rarer triphone joins the cluster that its neighbours make likeliest
