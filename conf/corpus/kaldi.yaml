# Your own recordings as Kaldi data folders: wav.scp, text, utt2spk, and optionally segments and spk2gender.
name: kaldi
root: null # holds train, test and optionally dev; or is one data folder, which is then split by speaker
lexicon: cmudict # a file, cmudict, ipa (the texts are in IPA), spanish, spanish-american, or letters (letters as units, for a language with no lexicon)
vocabulary: auto # train: the words of train and dev; lexicon: and all in the file; auto: lexicon up to 10,000 words; closed: auto and the test words
keep_stress: false # true: AH0 and AH1 are different phones
split_seed: 0 # chooses the held-out speakers where no split is given
sample_rate: null # null: the commonest in training, at most 16000
encoding: null # null: told from the content; else a name such as koi8-r
train: null # the names of the data folders, if they are not train, dev and test
dev: null
test: null
language: null # in which numerals are read, such as fr; null: told from the words
