_target_: neurotag.model.SparseFeatures
dropout: 0.1  # the share of the features that is left out of each update
hide: 1  # a value seen n times is hidden in training with probability hide / (hide + n)
min_count: 2  # for features of several atoms
max_features: null  # keeps only the commonest so many; null keeps all, unless there is a teacher
max_width: 64  # with more tags than this, they share a feature's weights; null never does
gazetteers: []  # files with a phrase on each line
templates:
  - bias
  - word
  - lower
  - lower[-2]
  - lower[-1]
  - lower[+1]
  - lower[+2]
  - lower[-1] lower
  - lower lower[+1]
  - shape
  - shape[-1]
  - shape[+1]
  - prefix1
  - prefix2
  - prefix3
  - prefix4
  - suffix1
  - suffix2
  - suffix3
  - suffix4
  - suffix5
  - suffix3[-1]
  - suffix3[+1]
  - shape[-1] shape
  - shape shape[+1]
  - lower[-1] suffix2
  - suffix2 lower[+1]
  - lower[-1] lower[+1]
  - lower shape[-1] shape
  # These are written out once for each extra column, gazetteer, or kind of class that
  # data.unlabelled gives to words.
  - extra
  - extra[-1]
  - extra[+1]
  - extra[-1] extra
  - extra extra[+1]
  - gazetteer
  - cluster
  - cluster[-1]
  - cluster[+1]
  - cluster shape
