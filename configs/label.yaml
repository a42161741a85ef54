defaults:
  - neurotag_label_schema  # the types, from config/schema.py
  - _self_
  - _loading
  - _reading

input: null  # the files or the folder to label, or a labelled file to check
output: labels.jsonl  # the answers, or the corrected copy; the same command carries on with it
model:
  transformer: null  # such as hf:FacebookAI/roberta-base; null: a linear model learns
check: null  # false ignores the input's labels; null: check them, if it has any
order: model  # the least sure or the most disputed first; or random
score_every: 6  # one sentence in so many is drawn at random and shown blind; 0: none
pool: 10000  # the most sentences to choose from, drawn evenly from the whole input
seed: 1  # chooses the pool and the random order
port: 8000  # 0 takes any that is free
