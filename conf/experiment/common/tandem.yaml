# @package tandem
# The TRAP, UTRAP and TANDEM networks of Hermansky and Jain.
bands: 15 # critical bands
context: 101 # frames in a temporal pattern
terms: 50 # of its DCT
events: 9
linkage: ward # or average or complete: how the correlations between two clusters of patterns are combined
band_hidden: 101
# How each network is trained. Sizes count patterns for the band networks, and frames for TANDEM.
band_descent: {epochs: 5, epoch_size: 400000, batch_size: 2048, learning_rate: 0.02, tolerance: 0.005, patience: 3, weight_decay: 0.0}
targets: phones # or broad: seven classes
hidden: 200
descent: {epochs: 6, epoch_size: 250000, batch_size: 1024, learning_rate: 0.007, tolerance: 0.005, patience: 3, weight_decay: 0.0}
classes: {} # phone: broad class, for phones that are not ARPAbet
corpus: null # another, that the band networks learn from: choose it with +corpus@tandem.corpus=librispeech
