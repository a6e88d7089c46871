# TIMIT: the LDC's full tree, in either letter case, or the 16-speaker sample. Never downloaded.
name: timit
root: null # null: $ASRFEAT_DATA/timit, else $ASRFEAT_DATA/timit-sample
sa: null # train on the two SA sentences: true or false; null: only with the sample
test: core # full TIMIT only: core (192 utterances) or full (1,344); SA sentences are never tested
schwa: false # true: AX is a 40th phone, apart from AH
