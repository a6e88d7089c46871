# Connectionist temporal classification, on whole utterances. It needs no Gaussians and no alignment.
kind: ctc
delimiter: false # true: a further label divides the words
open_vocabulary: false # true: learn the words' characters, and spell any word by the CTC search
longest: 60 # seconds; a longer training utterance is left out
