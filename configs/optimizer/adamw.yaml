defaults:
  - _sparse
  - _self_

_target_: torch.optim.AdamW
lr: 0.007  # the learning rate at its peak
weight_decay: 0.1  # as torch.optim.AdamW takes it
fused: true
