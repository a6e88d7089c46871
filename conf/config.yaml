defaults:
  - _self_
  - corpus: demo
  - frontend: mfcc
  - normalise: speaker
  - model: gmm
  - training: baum_welch
  - decoding: beam
  - preset: auto
  - experiment: baseline # after the groups, so that it can overlay them
  - optional experiment/on_corpus: ${experiment}-${corpus} # what an experiment fixes about one corpus
  - lm: null # with none chosen, each experiment has a grammar of its own
  - optional decoding/last@decoding: ${decoding}
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

corpus:
  lexicon: null # a file of pronunciations, for any corpus; null: the corpus's own
frontend: {} # the stages; if none is chosen, those of mfcc, or of preset.lda_frontend before lda
learnt: {} # front ends that experiment=custom trains after those stages

seed: 0
repeats: 1 # runs, with the seeds from `seed` up; results then give each system's mean and spread
folds: 1 # more: cross-validation, in which every utterance of the corpus is tested once
device: auto # auto, cpu, cuda or cuda:N
kernels: auto # auto, reference, numba or triton
cache: true # keep features, models and alignments under ASRFEAT_CACHE, and resume from them
objective: null # the system whose dev error rate a search minimises; null: the best

hydra:
  job:
    name: asrfeat
  run:
    dir: outputs/${experiment}-${corpus.name}/${now:%Y-%m-%d_%H-%M-%S_%f} # jobs may start in the same second
  sweep:
    dir: multirun/${now:%Y-%m-%d}/${now:%H-%M-%S_%f}
  output_subdir: null # .hydra is written with the results, so that a run that fails leaves an earlier one's alone
