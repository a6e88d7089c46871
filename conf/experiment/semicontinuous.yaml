# @package _global_
# Discrete and semicontinuous HMMs, generalised triphones, phone classes and pauses (Ferreiros and Pardo).
defaults:
  - override /frontend: mfcc10
  - override /training: viterbi

experiment: semicontinuous

decoding:
  beam: 120 # these scores spread far less than a GMM's; with much less, a long pause can end the search

semicontinuous:
  # Each is {discrete,sc}-{ci,cd}[-auto|-rules][-paper|-pause|-pauseonly|-mergeonly][-1cb|-2cb|-3cb]. With no last part,
  # it runs at each of `codebooks`. `-paper` trains with detected pauses and assimilation, and `-pause` also assimilates
  # in the search. The other two have only the pauses, or only the assimilation.
  systems:
    - discrete-ci
    - discrete-ci-paper
    - discrete-ci-pause
    - sc-ci
    - sc-ci-paper
    - sc-ci-pause
    - discrete-cd
    - discrete-cd-paper
    - discrete-cd-pause
    - sc-cd
    - sc-cd-auto
    - sc-cd-rules
  codebooks: [2, 3]
  streams: 3 # equal parts of the feature vector; a system with n codebooks uses the first n
  codewords: 256 # or Gaussians, in each codebook
  top: null # only this many Gaussians of a codebook count at each frame; null: all
  clusters: 350 # generalised triphones, the three silences included
  classes: 4 # of the -auto systems
  pause_frames: 3 # a pause has more frames than this...
  pause_decibels: 20 # ...under the utterance's least level plus this
  homophones: commonest # of words that sound alike, the commonest in training is written; first: the lexicon's first
  # A table is its counts, plus `frames` frames spread over related codewords and the phone's own table (whose share is
  # `parent`), plus a uniform share `floor`.
  discrete_smoothing: {frames: 150, parent: 0.8, floor: 1.0e-3}
  sc_smoothing: {frames: 100, parent: 0.8, floor: 1.0e-3}
  # The classes of the -rules systems (model-labelled): Spanish units, then ARPAbet's. A phone that is not here joins
  # the class that it is nearest to.
  common_rules:
    vowels: >-
      a e i o u á é í ó ú a~ e~ i~ o~ u~ á~ é~ í~ ó~ ú~ j w ɪ ʊ
      AA AE AH AO AW AX AY EH ER EY IH IY OW OY UH UW W Y
    nasals_and_liquids: m ɱ n ŋ ɲ1 ɲ2 l ʎ ɾ r β ð ɣ ʝ M N NG L R
    fricatives: f θ s z x tʃ dʒ F V TH DH S Z SH ZH HH CH JH
    plosives_and_silences: cl vcl p t k b d g P T K B D G sil sp sil_end
