# @package _global_
defaults:
  - _inputs
  - _self_

model:
  dropout: 0
schedule:
  shape: constant
  updates: 3000
  most_epochs: 25
