# @package _global_
# Lample et al. (2016), Neural Architectures for Named Entity Recognition. The paper starts the
# word vectors from a file: add model.vectors=FILE model.word=null.
defaults:
  - override /model/char: rnn
  - override /model/features: none
  - override /optimizer: momentum

model:
  dropout: 0.5
  word: {width: 100, hide: 1}  # a word seen once is hidden half the time
  documents: false
  recase: 0
  shape: null
  suffix: null
  prefix: null
  char: {embedding_width: 25, width: 50}
  encoder: {hidden: 100}
  pretrained: {tune: true, alone: 0}
# The paper: one sentence a step, a rate of 0.01 and a clip of 5 on the sentence's loss. Losses
# here are divided by batch_tokens, so the rate is 16 times that and the clip a sixteenth.
optimizer: {lr: 0.16, momentum: 0}
trainer: {batch_tokens: 16, gradient_clip_val: 0.3125, max_epochs: 100, balance: false}
schedule: {shape: constant}
