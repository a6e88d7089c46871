# The error rates that each experiment's paper prints, by the name of our system. Accuracies are given as 100 minus them.
# A claim pairs systems with their baselines. It is of a gain, or with a margin that the errors rise by less than that per cent.
articulatory:
  source: Kanokphara and Carson-Berndsen, "Backing-off context- and gender-dependent models for better articulatory feature extraction"
  corpus: TIMIT
  error_rates:
    {place-cd: 26.64, manner-cd: 18.47, height-cd: 19.97, type-cd: 31.92, rounding-cd: 13.92, voicing-cd: 27.06,
     place-cgd: 27.89, manner-cgd: 19.01, height-cgd: 19.28, type-cgd: 28.91, rounding-cgd: 14.15, voicing-cgd: 28.03}
  claims:
    - claim: Context lowers the errors of the tiers
      pairs: {manner-cd: manner-ci, place-cd: place-ci, voicing-cd: voicing-ci, type-cd: type-ci, height-cd: height-ci, rounding-cd: rounding-ci}
    - claim: Gender lowers the errors of the type and height tiers
      pairs: {type-cgd: type-cd, height-cgd: height-cd}
    - claim: Gender lowers the errors of the type and height tiers when the decoder is told the true gender
      pairs: {type-told: type-cd, height-told: height-cd}
    - claim: Gender does more for the type and height tiers than twice the Gaussians do
      pairs: {type-cgd: type-cd2, height-cgd: height-cd2}
    - claim: Backing off context and gender together beats backing off context and then doubling by gender
      pairs: {manner-cgd: manner-cdg, place-cgd: place-cdg, voicing-cgd: voicing-cdg, type-cgd: type-cdg, height-cgd: height-cdg, rounding-cgd: rounding-cdg}
semicontinuous:
  source: Ferreiros and Pardo, "Preliminary experimentation of different methods for continuous speech recognition in Spanish"
  corpus: a Spanish task of 1,000 words, averaged over four speakers
  error_rates:
    {discrete-ci-2cb: 43.7, discrete-ci-3cb: 40.4, discrete-ci-paper-2cb: 40.9, discrete-ci-paper-3cb: 38.4,
     sc-ci-2cb: 36.7, sc-ci-3cb: 33.4, sc-ci-paper-2cb: 32.5, sc-ci-paper-3cb: 31.1, discrete-cd-2cb: 34.0,
     sc-cd-2cb: 27.0, sc-cd-3cb: 22.4, sc-cd-auto-2cb: 25.7, sc-cd-auto-3cb: 21.0, sc-cd-rules-2cb: 25.0,
     sc-cd-rules-3cb: 20.0}
  claims:
    - claim: Semicontinuous models beat discrete ones
      pairs: {sc-ci-2cb: discrete-ci-2cb, sc-ci-3cb: discrete-ci-3cb}
    - claim: Generalised triphones beat phones
      pairs: {sc-cd-2cb: sc-ci-2cb, sc-cd-3cb: sc-ci-3cb}
    - claim: Gaussians for each class of phones help
      pairs: {sc-cd-auto-2cb: sc-cd-2cb, sc-cd-auto-3cb: sc-cd-3cb, sc-cd-rules-2cb: sc-cd-2cb, sc-cd-rules-3cb: sc-cd-3cb}
    - claim: Training with detected pauses and assimilation helps
      pairs: {discrete-ci-paper-2cb: discrete-ci-2cb, discrete-ci-paper-3cb: discrete-ci-3cb, sc-ci-paper-2cb: sc-ci-2cb, sc-ci-paper-3cb: sc-ci-3cb}
    - claim: Training with detected pauses and assimilation helps triphones too
      pairs: {discrete-cd-paper-2cb: discrete-cd-2cb, discrete-cd-paper-3cb: discrete-cd-3cb}
    - claim: Assimilating in the search too helps further
      pairs: {discrete-ci-pause-2cb: discrete-ci-paper-2cb, discrete-ci-pause-3cb: discrete-ci-paper-3cb, sc-ci-pause-2cb: sc-ci-paper-2cb, sc-ci-pause-3cb: sc-ci-paper-3cb}
    - claim: Detected pauses with assimilation help
      pairs: {discrete-ci-pause-2cb: discrete-ci-2cb, discrete-ci-pause-3cb: discrete-ci-3cb, sc-ci-pause-2cb: sc-ci-2cb, sc-ci-pause-3cb: sc-ci-3cb}
    - claim: Detected pauses with assimilation help triphones too
      pairs: {discrete-cd-pause-2cb: discrete-cd-2cb, discrete-cd-pause-3cb: discrete-cd-3cb}
    - claim: The pauses alone help
      pairs: {discrete-ci-pauseonly-2cb: discrete-ci-2cb, discrete-ci-pauseonly-3cb: discrete-ci-3cb, sc-ci-pauseonly-2cb: sc-ci-2cb, sc-ci-pauseonly-3cb: sc-ci-3cb}
    - claim: The assimilation alone helps
      pairs: {discrete-ci-mergeonly-2cb: discrete-ci-2cb, discrete-ci-mergeonly-3cb: discrete-ci-3cb, sc-ci-mergeonly-2cb: sc-ci-2cb, sc-ci-mergeonly-3cb: sc-ci-3cb}
utrap:
  source: Hermansky and Jain, "Band-independent speech-event categories for TRAP based ASR"
  corpus: OGI Digits
  error_rates: {plp: 5.0, utrap: 8.9, trap: 8.8}
  claims:
    - claim: One network for all bands does as well as one for each
      pairs: {utrap: trap}
      margin: 10
utrap_noise:
  source: Hermansky and Jain, "Band-independent speech-event categories for TRAP based ASR"
  corpus: Aurora-2
  error_rates:
    {robust-wm: 8.9, robust-mm: 9.4, robust-hm: 9.9, robust+trap-wm: 7.2, robust+trap-mm: 7.1, robust+trap-hm: 8.3,
     robust+utrap-wm: 7.4, robust+utrap-mm: 7.2, robust+utrap-hm: 8.2,
     robust+utrap-sequential-wm: 7.4, robust+utrap-sequential-mm: 7.2, robust+utrap-sequential-hm: 8.2}
  claims:
    - claim: UTRAP features help robust cepstra in noise
      pairs: {robust+utrap-wm: robust-wm, robust+utrap-mm: robust-mm, robust+utrap-hm: robust-hm}
    - claim: TRAP features help robust cepstra in noise
      pairs: {robust+trap-wm: robust-wm, robust+trap-mm: robust-mm, robust+trap-hm: robust-hm}
    - claim: UTRAP features help robust cepstra in noise, with the bands in the paper's order
      pairs: {robust+utrap-sequential-wm: robust-wm, robust+utrap-sequential-mm: robust-mm, robust+utrap-sequential-hm: robust-hm}
    - claim: UTRAP features help cepstra that are whitened as they are
      pairs: {robust+utrap-wm: whitened-wm, robust+utrap-mm: whitened-mm, robust+utrap-hm: whitened-hm}
    - claim: TRAP features help cepstra that are whitened as they are
      pairs: {robust+trap-wm: whitened-wm, robust+trap-mm: whitened-mm, robust+trap-hm: whitened-hm}
    - claim: UTRAP features help cepstra that are whitened as they are, with the bands in the paper's order
      pairs: {robust+utrap-sequential-wm: whitened-wm, robust+utrap-sequential-mm: whitened-mm, robust+utrap-sequential-hm: whitened-hm}
sharing:
  source: Lee and Wellekens, "Dynamic sharings of Gaussian densities using phonetic features"
  corpus: TIMIT's core test set
  error_rates: {baseline: 14.8, static: 14.4, dynamic: 14.0, dynamic-mean: 14.0, dynamic-product: 14.0}
  claims:
    - claim: Static sharing helps
      pairs: {static: baseline}
    - claim: Dynamic sharing helps
      pairs: {dynamic: baseline}
    - claim: Dynamic sharing beats static sharing
      pairs: {dynamic: static}
    - claim: Dynamic sharing beats static sharing, with equation 3 as a mean and a tuned threshold
      pairs: {dynamic-mean: static}
    - claim: Dynamic sharing beats static sharing, with equation 3 as a product and a tuned threshold
      pairs: {dynamic-product: static}
    - claim: Dynamic sharing beats static sharing, when triphones are lent in context
      pairs: {dynamic-neighbours: static}
    - claim: Dynamic sharing would help with the true features
      pairs: {ceiling: baseline}
hmm2:
  source: Weber, Bengio and Bourlard, "Speech recognition using advanced HMM2 features"
  corpus: Numbers95
  error_rates: {gmm: 5.7, hmm2: 20.5, hmm2-freq: 14.0, seg-single: 37.0, seg-full: 18.6, seg-full-time: 15.0}
  claims:
    - claim: Adding the frequency index to each subvector helps HMM2
      pairs: {hmm2-freq: hmm2}
    - claim: A full HMM2 gives better boundaries than a single frequency HMM
      pairs: {seg-full: seg-single}
    - claim: Adding a time index to the boundaries helps
      pairs: {seg-full-time: seg-full}
    - claim: A single frequency HMM's boundaries help noise-robust cepstra in noise
      pairs: {robust-seg-single-noise: robust-noise}
    - claim: A full HMM2's boundaries help noise-robust cepstra in noise
      pairs: {robust-seg-full-noise: robust-noise}
    - claim: A single frequency HMM's boundaries help plain MFCCs in noise
      pairs: {mfcc-seg-single-noise: gmm-noise}
    - claim: A full HMM2's boundaries help plain MFCCs in noise
      pairs: {mfcc-seg-full-noise: gmm-noise}
