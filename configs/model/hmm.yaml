# @package _global_
# A bigram HMM from smoothed counts.
defaults:
  - _counted
  - _self_
  - override /model/char: none
  - override /model/encoder: none
  - override /model/features: none
  - override /model/head: bigram

model:
  name: hmm
