# @package _global_
# The default model, with a softmax for its head.
defaults:
  - _neural
  - _self_
  - override /model/head: softmax

model:
  name: bilstm_softmax
