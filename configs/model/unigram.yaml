# @package _global_
# The most frequent tag of each word; of its ending, if the word is new.
defaults:
  - _counted
  - _self_
  - override /model/char: none
  - override /model/encoder: none
  - override /model/features: none
  - override /model/head: softmax

model:
  name: unigram
  emissions:
    _target_: neurotag.model.TagFrequencies
