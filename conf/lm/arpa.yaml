# An n-gram of any order from an ARPA file.
defaults:
  - common/search

kind: arpa
path: null # plain or compressed
