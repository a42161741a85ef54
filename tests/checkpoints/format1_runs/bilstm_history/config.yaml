output_dir: bilstm_history
seed: 1
resume: false
overwrite: true
init_from: null
trust_code: false
model:
  pool: mean
  char:
    _target_: neurotag.model.CharCnn
    embedding_width: 3
    width: 4
    window: 5
  encoder:
    _target_: neurotag.model.BiLstm
    hidden: 3
    layers: 1
    dropout: 0.25
  head:
    _target_: neurotag.model.HistoryHead
    hidden: 3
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
  dropout: 0.3
  word:
    _target_: neurotag.model.WordEmbedding
    attribute: norm
    width: 3
    hide: 3
  shape:
    _target_: neurotag.model.WordEmbedding
    attribute: shape
    width: 2
    hide: 0.5
  suffix:
    _target_: neurotag.model.WordEmbedding
    attribute: suffix3
    width: 2
    hide: 2
  prefix:
    _target_: neurotag.model.WordEmbedding
    attribute: prefix2
    width: 2
    hide: 0.5
  columns:
    _target_: neurotag.model.ColumnEmbedding
    width: 16
  name: bilstm_history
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
  warmup: 0.05
  decay: 0
  updates: 3500
  least_epochs: 3
  most_epochs: 25
  least_batches: 100
  largest_batch: 800
sparse_optimizer:
  _target_: neurotag.training.optimizers.RowAdagrad
  lr: 0.2
  l2: 0
  average: false
  initial: 1.0e-08
optimizer:
  _target_: torch.optim.AdamW
  lr: 0.02
  weight_decay: 0.1
  fused: true
loss:
  _target_: neurotag.model.losses.Likelihood
decoder:
  name: beam
  width: 8
