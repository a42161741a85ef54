# @package _global_
# The default model, with convolutions for its encoder.
defaults:
  - _neural
  - _self_
  - override /model/encoder: cnn

model:
  name: cnn_crf
