defaults:
  - neurotag_predict_schema  # the types, from config/schema.py
  - _self_
  - _loading
  - _reading
  - decoder: null  # the checkpoint's own

input: null  # the files or the folder to tag; null or -: standard input
text: null  # a string to tag, in place of input
output: null  # the file to write, or a folder such as out/; null: standard output
format: null  # jsonl, json, csv, parquet, columns, conllu or pretty; null: as the output's name says
nbest: null  # how many alternatives to list
top: null  # write only this many sentences, those that the model is least sure of
segmenter: null  # a model that finds the words of raw text
