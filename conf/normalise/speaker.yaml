# Zero mean and unit variance for each speaker.
by: speaker
variance: true
prior_frames: 100 # of an average training speaker, pooled with each speaker's own
