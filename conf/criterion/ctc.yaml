# Connectionist temporal classification, on whole utterances. It needs no Gaussians and no alignment.
kind: ctc
delimiter: false # true: a further label divides the words
open_vocabulary: auto # true: spell any word, by the CTC search; auto: with corpus.lexicon=letters and an n-gram
longest: 60 # seconds; a longer training utterance is left out
