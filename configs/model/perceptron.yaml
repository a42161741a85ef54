# @package _global_
# The structured perceptron, with its weights averaged. For the textbook's fixed step, which
# scores lower, set optimizer=averaged_sgd.
defaults:
  - _linear
  - _self_
  - override /model/char: none
  - override /model/encoder: none
  - override /loss: perceptron
  - override /optimizer: adagrad

model:
  name: perceptron
optimizer:
  l2: 0
  average: true
schedule:
  shape: constant
