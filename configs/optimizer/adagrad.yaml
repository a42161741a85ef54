# @package _global_
optimizer:
  _target_: neurotag.training.optimizers.RowAdagrad
  lr: 0.2
  l2: 1.0e-6
  average: false
  initial: 1.0e-8
sparse_optimizer: null
