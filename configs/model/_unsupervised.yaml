# @package _global_
model:
  dropout: 0
  states: 17  # unless model.dictionary or model.labelled names the tags
  dictionary: null  # a file with a word and its allowed tags on each line
  labelled: null  # a file with a few labelled sentences to start from
  labelled_weight: 100  # how many times over they count
  # spectral is k-means clusters of the words; anchors, which hmm_em takes, is the model of
  # hmm_spectral; random is by lot.
  start: spectral
  restarts: 1  # the best of them is kept
  iterations: 50  # in each restart
  transition_prior: 0.1  # a pseudo-count for each transition
  emission_prior: 0.01  # a pseudo-count for each word in each state
  emissions:
    _target_: neurotag.model.WordClasses
    min_count: 20  # rarer words become their shape and suffix
    suffix: 2  # its length
