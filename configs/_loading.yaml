# @package _global_
checkpoint: null
device: cpu
precision: float32  # or bfloat16
threads: null  # torch's; null: as suits the model and the machine
trust_code: false
