# @package _global_
# A CRF on sparse features, with L2.
defaults:
  - _linear
  - _self_
  - override /model/char: none
  - override /model/encoder: none
  - override /optimizer: adagrad

model:
  name: linear_crf
