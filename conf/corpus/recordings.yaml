# A folder as for `folder`, with nothing held out. experiment=aligner reads every folder so; other experiments cannot.
name: recordings
root: null
lexicon: cmudict
vocabulary: auto
keep_stress: false
speaker: auto
split_seed: 0 # not used
sample_rate: null
encoding: null
language: null # in which numerals are read, such as fr; null: told from the words
text_tier: null # the tiers that are speech: a name, a pattern such as tx@*, or a list; null: told from their names
