defaults:
  - neurotag_predict_schema  # the types, from config/schema.py
  - _self_
  - _loading
  - _reading
  - decoder: null  # the checkpoint's own

input: null  # null or -: standard input
text: null
output: null
format: null  # jsonl, json, csv, columns, conllu or pretty
nbest: null
top: null
segmenter: null
