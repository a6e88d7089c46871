# Zero mean for each utterance.
by: utterance
variance: false
prior_frames: 0
