# @package _global_
# An HMM learned without labels, by Baum-Welch.
defaults:
  - _unsupervised
  - _self_
  - override /model/char: none
  - override /model/encoder: none
  - override /model/features: none
  - override /model/head: bigram

model:
  name: hmm_em
  start: anchors
  emissions: {suffix: 3}
learner:
  _target_: neurotag.training.modules.BaumWelchModule
