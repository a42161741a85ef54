# @package _global_
model:
  dropout: 0
  states: 17  # unless the next two name the tags
  dictionary: null  # a file with a word and its allowed tags on each line
  labelled: null  # a file with a few labelled sentences to start from
  labelled_weight: 100  # how many times over they count
  start: spectral  # k-means clusters of the words; or anchors, the model of hmm_spectral; or random
  restarts: 1
  iterations: 50
  transition_prior: 0.1
  emission_prior: 0.01
  emissions:
    _target_: neurotag.model.WordClasses
    min_count: 20  # rarer words become their shape and suffix
    suffix: 2
