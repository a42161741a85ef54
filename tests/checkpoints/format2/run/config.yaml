output_dir: run
seed: 1
folds: null
resume: false
overwrite: false
init_from: null
trust_code: false
data:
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
  tag_names: null
  unknown_tag: null
  overlaps: null
  characters: false
  split: null
  subset: null
  sheet: null
  offsets: null
  bad_records: null
  check: true
  train: train.jsonl
  dev: null
  test: null
  preset: null
  scheme: null
  holdout: 0.1
  workers: null
trainer:
  batch_tokens: null
  patience: null
  balance: true
  threads: null
  max_epochs: 4
  gradient_clip_val: 5.0
  accelerator: auto
  devices: 1
  num_nodes: 1
  precision: 32-true
  accumulate_grad_batches: 1
  strategy: null
  min_epochs: null
  min_steps: null
  max_steps: null
  max_time: null
  fast_dev_run: null
  limit_train_batches: null
  limit_val_batches: null
  val_check_interval: null
  check_val_every_n_epoch: null
  num_sanity_val_steps: null
  log_every_n_steps: null
  gradient_clip_algorithm: null
  deterministic: null
  benchmark: null
  detect_anomaly: null
  profiler: null
  sync_batchnorm: null
  enable_progress_bar: null
  enable_model_summary: null
  reload_dataloaders_every_n_epochs: null
schedule:
  shape: linear
  warmup: 0.05
  decay: 0.0
  updates: 3500
  least_epochs: 3
  most_epochs: 25
  least_batches: 100
  largest_batch: 800
tasks:
  weights: null
  most_chain_tags: 100
model:
  pool: mean
  char:
    _target_: neurotag.model.CharCnn
    embedding_width: 4
    width: 4
    window: 5
  encoder:
    _target_: neurotag.model.BiLstm
    hidden: 4
    layers: 1
    dropout: 0.25
  head:
    _target_: neurotag.model.CrfHead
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
    - shape[-1]
    - extra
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
    width: 4
    hide: 3
  shape:
    _target_: neurotag.model.WordEmbedding
    attribute: shape
    width: 4
    hide: 0.5
  suffix:
    _target_: neurotag.model.WordEmbedding
    attribute: suffix3
    width: 4
    hide: 2
  prefix:
    _target_: neurotag.model.WordEmbedding
    attribute: prefix2
    width: 4
    hide: 0.5
  columns:
    _target_: neurotag.model.ColumnEmbedding
    width: 16
  name: bilstm_crf
learner:
  _target_: neurotag.training.modules.GradientModule
sparse_optimizer:
  _target_: neurotag.training.optimizers.RowAdagrad
  lr: 0.2
  l2: 0
  average: false
  initial: 1.0e-08
optimizer:
  _target_: torch.optim.AdamW
  lr: 0.007
  weight_decay: 0.1
  fused: true
loss:
  _target_: neurotag.model.losses.Likelihood
decoder:
  name: viterbi
logger: null
callbacks:
  progress:
    _target_: neurotag.training.callbacks.ConsoleProgress
  pictures:
    _target_: neurotag.training.callbacks.TensorBoardPictures
