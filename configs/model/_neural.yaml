# @package _global_
defaults:
  - _inputs
  - _self_

model:
  dropout: 0.3  # before and after the encoder
  pool: mean
  # With span tags and data in documents, read how each word appears elsewhere in its own.
  documents: true
  word:
    _target_: neurotag.model.WordEmbedding
    attribute: norm  # what is looked up: here the word in lower case, with digits as 0
    width: 64  # the size of its vectors
    hide: 3  # a value seen n times is hidden in training with probability hide / (hide + n)
    max_values: null  # keeps only the commonest so many; null keeps all, unless there is a teacher
  shape:
    _target_: neurotag.model.WordEmbedding
    attribute: shape
    width: 16
    hide: 0.5
  suffix:
    _target_: neurotag.model.WordEmbedding
    attribute: suffix3
    width: 32
    hide: 2
  prefix:
    _target_: neurotag.model.WordEmbedding
    attribute: prefix2
    width: 16
    hide: 0.5
  columns:
    _target_: neurotag.model.ColumnEmbedding
    width: 16  # for each column of data.features
