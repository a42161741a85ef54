output_dir: memm
seed: 1
resume: false
overwrite: true
init_from: null
trust_code: false
model:
  pool: sum
  char: null
  encoder:
    _target_: neurotag.model.NoEncoder
  head:
    _target_: neurotag.model.MemmHead
  features:
    _target_: neurotag.model.SparseFeatures
    dropout: 0.1
    hide: 1
    min_count: 2
    max_width: 64
    gazetteers: []
    templates:
    - lower
    - suffix2
  frames:
    _target_: neurotag.model.Frames
  vectors: null
  pretrained:
    _target_: neurotag.model.PretrainedVectors
    file: null
    tune: false
    scale: 1
    max_words: 400000
  transformer: null
  contextual:
    _target_: neurotag.model.Transformer
    name: null
    frozen: false
    lr: 0.0001
    window: 256
  dropout: 0
  name: memm
data:
  holdout: 0.1
  train: train.conll
  dev: dev.conll
  test: test.conll
  preset: null
  format: null
  encoding: null
  delimiter: null
  header: null
  comments: null
  token: null
  label: null
  sentence: null
  features: []
  vectors: null
  scheme: null
  tag_names: null
  unknown_tag: null
  overlaps: null
  characters: false
  split: null
  subset: null
learner:
  _target_: neurotag.training.gradient.GradientLearner
trainer:
  max_epochs: 4
  batch_tokens: null
  patience: null
  gradient_clip_val: 5
  balance: true
  threads: null
  accelerator: auto
  devices: 1
  num_nodes: 1
  precision: 32-true
  accumulate_grad_batches: 1
schedule:
  shape: linear
  warmup: 0
  decay: 0
  updates: 1500
  least_epochs: 3
  most_epochs: 15
  least_batches: 100
  largest_batch: 800
optimizer:
  _target_: neurotag.training.optimizers.RowAdagrad
  lr: 0.25
  l2: 1.0e-07
  average: false
  initial: 1.0e-08
sparse_optimizer: null
loss:
  _target_: neurotag.model.losses.Likelihood
decoder:
  name: viterbi
