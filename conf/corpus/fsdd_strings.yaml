# Strings of one to seven digits joined from FSDD; the same six speakers in training and test.
name: fsdd_strings
root: null # of FSDD; null: $ASRFEAT_DATA/fsdd, downloaded if it is missing
seed: 0 # chooses the strings and their pauses
