# @package _global_
# An HMM that learns its number of states too, without labels, by beam sampling.
defaults:
  - _unsupervised
  - _self_
  - override /model/char: none
  - override /model/encoder: none
  - override /model/features: none
  - override /model/head: bigram

model:
  name: hmm_infinite
  states: 50  # the most that it may use; it starts with half as many
  iterations: 40
  transition_prior: 4  # alpha: how closely each state's transitions follow the shared weights
  state_prior: 1  # gamma: how readily a new state is made
  emission_prior: 0.1
learner:
  _target_: neurotag.training.modules.InfiniteModule
