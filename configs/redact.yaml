defaults:
  - neurotag_redact_schema  # the types, from config/schema.py
  - _self_
  - _loading
  - _redacted_files
  - decoder: null  # the checkpoint's own

style: placeholder  # as [PER_1]; or mask, which puts * for each character but white space
key: null  # the file to write what was removed to, for neurotag restore; null: none
segmenter: null  # a model that finds the words of raw text
