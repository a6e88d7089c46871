# CMU ARCTIC: 700 read sentences of one speaker, with a closed vocabulary of 1,968 words.
name: arctic
root: null # null: $ASRFEAT_DATA/cmu_us_<speaker>_arctic, downloaded if it is missing
speaker: slt # slt, clb, bdl or rms
