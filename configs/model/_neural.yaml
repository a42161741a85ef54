# @package _global_
defaults:
  - _inputs
  - _self_

model:
  dropout: 0.3
  pool: mean
  # With span tags and data in documents, read how each word appears elsewhere in its own.
  documents: true
  word:
    _target_: neurotag.model.WordEmbedding
    attribute: norm
    width: 64
    hide: 3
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
    width: 16
