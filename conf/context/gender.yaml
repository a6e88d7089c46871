# Triphones for each gender, backed off (Kanokphara and Carson-Berndsen).
kind: backoff
threshold: 40 # a model needs this many examples
gender: true
