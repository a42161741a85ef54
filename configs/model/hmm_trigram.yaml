# @package _global_
# An HMM with interpolated tag trigrams.
defaults:
  - _counted
  - _self_
  - override /model/char: none
  - override /model/encoder: none
  - override /model/features: none
  - override /model/head: trigram

model:
  name: hmm_trigram
