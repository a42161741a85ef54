# @package _global_
# A Bayesian HMM learned without labels, by blocked Gibbs sampling.
defaults:
  - _unsupervised
  - _self_
  - override /model/char: none
  - override /model/encoder: none
  - override /model/features: none
  - override /model/head: bigram

model:
  name: hmm_gibbs
  iterations: 100
  emission_prior: 0.1
learner:
  _target_: neurotag.training.modules.GibbsModule
