# CMU AN4: spelt names, numbers and dates; 49 minutes, unseen test speakers.
name: an4
root: null # null: $ASRFEAT_DATA/an4, downloaded if it is missing
