# Your own recordings beside their transcripts, with a folder for each speaker.
name: folder
root: null # holds the speakers' folders, or train, test and optionally dev that do
lexicon: cmudict # a file, cmudict, ipa (the texts are in IPA), spanish, spanish-american, or letters (letters as units, for a language with no lexicon)
vocabulary: auto # train: the words of train and dev; lexicon: and all in the file; auto: lexicon up to 10,000 words; closed: auto and the test words
keep_stress: false # true: AH0 and AH1 are different phones
speaker: auto # auto: told from the folders; N: the Nth folder from the top; or a pattern whose group is the speaker, such as ^(.+?)_
split_seed: 0 # chooses the held-out speakers where no split is given
sample_rate: null # null: the commonest in training, at most 16000
encoding: null # null: told from the content; else a name such as koi8-r
language: null # in which numerals are read, such as fr; null: told from the words
text_tier: null # the tiers that are speech: a name, a pattern such as tx@*, or a list; null: told from their names
