defaults:
  - neurotag_inspect_schema  # the types, from config/schema.py
  - _self_
  - _loading
  - _reading
  - data: null

top: 10  # how many entries each list has
samples: 0  # how many sentences to draw from an HMM
seed: 1  # for those
text: null  # the passage for which the prompt of llm:MODEL is printed
