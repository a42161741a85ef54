# @package _global_
defaults:
  - _llm
  - _self_

checkpoint: null  # a run's folder, a checkpoint, an exported model, a file of rules or llm:MODEL
rules: null  # a file of rules that add to the model's spans, veto them or repeat them
threshold: null  # give spans for all that is at least this likely, such as 0.05
recall: null  # choose the threshold that covers this share of the spans, such as 0.98
device: cpu  # or cuda
precision: null  # of a transformer: float32, bfloat16, int8 or fastest. null: as it was trained
threads: null  # null: as suits the model and the machine
abbreviations: []  # whose stops end no sentence of raw text, besides the model's own
trust_code: false  # whether the checkpoint may name classes of your own, which are then imported
