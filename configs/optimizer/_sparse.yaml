# @package sparse_optimizer
# For the sparse features' table, beside an optimiser that takes only dense weights.
_target_: neurotag.training.optimizers.RowAdagrad
lr: 0.2
l2: 0
average: false
initial: 1.0e-8
