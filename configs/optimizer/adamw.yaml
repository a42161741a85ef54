defaults:
  - _sparse
  - _self_

_target_: torch.optim.AdamW
lr: 0.007
weight_decay: 0.1
fused: true
