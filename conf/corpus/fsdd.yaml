# Free Spoken Digit Dataset: 3,000 single digits at 8 kHz; the same six speakers in training and test.
name: fsdd
root: null # null: $ASRFEAT_DATA/fsdd, downloaded if it is missing
