# @package _global_
# A pretrained transformer, named by model.transformer, under a BiLSTM-CRF. Word shapes give back
# the case that many transformers drop.
defaults:
  - _neural
  - _self_
  - override /model/char: none
  - override /model/features: none

model:
  name: transformer_crf
  dropout: 0.2
  recase: 0.4
  documents: false
  word: null
  suffix: null
  prefix: null
  shape: {width: 32}
optimizer:
  lr: 0.003
trainer:
  gradient_clip_val: 1
schedule:
  warmup: 0.1
  updates: 400
  most_epochs: 15
  largest_batch: 300
