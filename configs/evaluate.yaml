defaults:
  - neurotag_evaluate_schema  # the types, from config/schema.py
  - _self_
  - _loading
  - _reading
  - decoder: null  # the checkpoint's own
  - data: null

output: null
report: null
strict: false
