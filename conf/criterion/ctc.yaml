# Connectionist temporal classification, on whole utterances. It needs no Gaussians and no alignment.
kind: ctc
delimiter: false # true: a further label divides the words
longest: 60 # seconds; a longer training utterance is left out
