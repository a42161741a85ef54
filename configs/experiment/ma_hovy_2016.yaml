# @package _global_
# Ma and Hovy (2016), End-to-end Sequence Labeling via Bi-directional LSTM-CNNs-CRF. The paper
# starts the word vectors from GloVe 100d: add model.vectors=FILE model.word=null.
defaults:
  - override /model/features: none
  - override /optimizer: momentum

model:
  dropout: 0.5
  word: {width: 100}
  documents: false
  recase: 0
  shape: null
  suffix: null
  prefix: null
  char: {embedding_width: 30, width: 30, window: 3}
  encoder: {hidden: 200}
  pretrained: {tune: true, alone: 0}
# The paper, for entities: ten sentences a step, a rate of 0.015 and a clip of 5 on a sentence's
# mean loss. Losses here are a token's, so at 15 tokens a sentence both are scaled by 15.
optimizer: {lr: 0.225, momentum: 0.9}
trainer: {batch_tokens: 150, gradient_clip_val: 0.333, max_epochs: 50, balance: false}
schedule: {shape: inverse, decay: 0.05}
