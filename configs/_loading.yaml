# @package _global_
checkpoint: null
device: cpu
precision: float32  # or bfloat16
trust_code: false
