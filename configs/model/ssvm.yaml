# @package _global_
# A structured SVM: the hinge loss with a Hamming cost, and L2.
defaults:
  - _linear
  - _self_
  - override /model/char: none
  - override /model/encoder: none
  - override /loss: hinge
  - override /optimizer: adagrad

model:
  name: ssvm
optimizer:
  lr: 0.05
  average: true
schedule:
  shape: constant
