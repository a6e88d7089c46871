# LibriSpeech. A subset is a folder's name, such as train-clean-100, or a list of them; a missing one is downloaded.
name: librispeech
root: null # null: $ASRFEAT_DATA/LibriSpeech
train: null # null: the first present of train-subset, train-clean-5 and train-clean-100, else train-clean-5
dev: null # null: a tenth of the training speakers
test: null # null: the first present of test-subset, test-clean and dev-clean-2, else dev-clean-2
lexicon: null # a file of pronunciations; null: CMUdict
vocabulary: train # train: the words of train and dev; closed: those of test too; lexicon: and all in the file
