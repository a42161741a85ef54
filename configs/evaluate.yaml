defaults:
  - neurotag_evaluate_schema  # the types, from config/schema.py
  - _self_
  - _loading
  - _reading
  - decoder: null  # the checkpoint's own
  - data: null

against: null  # a second model, to compare the first with
output: null  # a file for the metrics as JSON, or - to print them
report: null  # an HTML file to write
strict: false  # whether ill-formed spans count on neither side
