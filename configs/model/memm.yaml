# @package _global_
# A maximum-entropy Markov model: a softmax at each step, given the tag before.
defaults:
  - _linear
  - _self_
  - override /model/char: none
  - override /model/encoder: none
  - override /model/head: memm
  - override /optimizer: adagrad

model:
  name: memm
