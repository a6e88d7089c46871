# Asterisk's Spanish telephone prompts: one speaker at 8 kHz, with a closed vocabulary.
name: spanish
root: null # the recordings; null: where Debian's asterisk-core-sounds-es-wav puts them
table: null # core-sounds-es.txt; null: the one in root, else that of Debian's asterisk-core-sounds-es
