# @package _global_
# A pretrained transformer, named by model.transformer, under a CRF.
defaults:
  - _inputs
  - _self_
  - override /model/char: none
  - override /model/encoder: none
  - override /model/features: none

model:
  name: transformer_crf
  dropout: 0.1
  columns:
    _target_: neurotag.model.ColumnEmbedding
    width: 16
trainer:
  gradient_clip_val: 1
schedule:
  warmup: 0.1
  updates: 1000
  most_epochs: 15
  largest_batch: 300
