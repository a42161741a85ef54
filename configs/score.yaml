defaults:
  - neurotag_score_schema  # the types, from config/schema.py
  - _self_
  - _reading

gold: null  # the file with the right tags
predicted: null  # the file with a tagger's
against: null  # a second prediction, to test the first against
predicted_label: null  # the predictions' tag column; data.label is the gold file's
output: null  # a file for the metrics as JSON, or - to print them
strict: false  # whether ill-formed spans count on neither side
