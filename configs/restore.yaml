defaults:
  - neurotag_restore_schema  # the types, from config/schema.py
  - _self_
  - _redacted_files

key: null  # the file that neurotag redact wrote
document: null  # the key's document that the text speaks of: FILE, FILE:ROW or a row's id; null: detect
