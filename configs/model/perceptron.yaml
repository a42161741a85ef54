# @package _global_
# The structured perceptron, with its weights averaged.
defaults:
  - _linear
  - _self_
  - override /model/char: none
  - override /model/encoder: none
  - override /loss: perceptron
  - override /optimizer: averaged_sgd

model:
  name: perceptron
