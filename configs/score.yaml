defaults:
  - neurotag_score_schema  # the types, from config/schema.py
  - _self_
  - _reading

gold: null
predicted: null
against: null  # a second prediction, to test the first against
predicted_label: null  # the predictions' tag column; data.label is the gold file's
output: null
strict: false
