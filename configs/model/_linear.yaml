# @package _global_
defaults:
  - _inputs
  - _self_

model:
  dropout: 0
schedule:
  warmup: 0
  updates: 1500
  most_epochs: 15
