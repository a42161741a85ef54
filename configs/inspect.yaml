defaults:
  - neurotag_inspect_schema  # the types, from config/schema.py
  - _self_
  - _loading
  - _reading
  - data: null

top: 10
samples: 0
seed: 1
