# @package _global_
# The default model, with a recurrent head that is fed the earlier tags.
defaults:
  - _neural
  - _self_
  - override /model/head: history
  - override /decoder: beam

model:
  name: bilstm_history
