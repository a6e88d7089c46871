# Triphones, backed off to biphones and phones (Kanokphara and Carson-Berndsen).
kind: backoff
threshold: 40 # a model needs this many examples
gender: false
