# @package _global_
optimizer:
  _target_: neurotag.training.optimizers.RowAdagrad
  lr: 0.25
  l2: 1.0e-7
  average: false
  initial: 1.0e-8
sparse_optimizer: null
