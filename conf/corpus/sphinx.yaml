# Your own recordings as a sphinxtrain database.
name: sphinx
root: null # holds etc and wav
lexicon: null # null: the database's own; else a file, cmudict, spanish, spanish-american or letters
vocabulary: auto # train: the words of train and dev; lexicon: and all in the file; auto: lexicon up to 10,000 words; closed: auto and the test words
keep_stress: false # true: AH0 and AH1 are different phones
split_seed: 0 # chooses the held-out speakers where no split is given
sample_rate: null # null: the commonest in training, at most 16000
language: null # in which numerals are read, such as fr; null: told from the words
encoding: null # null: told from the content; else a name such as koi8-r
