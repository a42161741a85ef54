# @package _global_
optimizer:
  _target_: neurotag.training.optimizers.RowSgd
  lr: 100
  l2: 0
  average: true
sparse_optimizer: null
