# @package _global_
# An HMM estimated without labels from the counts of word pairs, in one step: the anchor HMM.
defaults:
  - _unsupervised
  - _self_
  - override /model/char: none
  - override /model/encoder: none
  - override /model/features: none
  - override /model/head: bigram

model:
  name: hmm_spectral
  start: anchors
  iterations: 1
  emissions: {suffix: 3}
learner:
  _target_: neurotag.training.modules.SpectralModule
