# @package _global_
# A classifier of each token on its own, on sparse features of its context.
defaults:
  - _linear
  - _self_
  - override /model/char: none
  - override /model/encoder: none
  - override /model/head: softmax
  - override /optimizer: adagrad

model:
  name: logistic
