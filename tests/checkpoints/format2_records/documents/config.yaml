output_dir: documents
seed: 1
folds: null
resume: false
overwrite: false
init_from: null
keep_old_types: false
teacher: null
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
  inclusive_end: null
  span_start: null
  span_end: null
  span_length: null
  span_type: null
  train: brat
  dev: null
  test: null
  preset: null
  scheme: null
  unlabelled: null
  holdout: 0.1
  learn_segmentation: true
  workers: null
trainer:
  batch_tokens: null
  patience: null
  balance: true
  threads: null
  max_epochs: 2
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
  warmup: 0.0
  decay: 0.0
  updates: 1500
  least_epochs: 3
  most_epochs: 15
  least_batches: 100
  largest_batch: 800
tasks:
  weights: null
  most_chain_tags: 100
student:
  self_training: true
  tokens: 300000
  updates: 1500
model:
  pool: sum
  char: null
  encoder:
    _target_: neurotag.model.NoEncoder
  head:
    _target_: neurotag.model.CrfHead
  features:
    _target_: neurotag.model.SparseFeatures
    dropout: 0.1
    hide: 1
    min_count: 2
    max_features: null
    max_width: 64
    gazetteers: []
    templates:
    - lower
    - suffix2
  recase: 0.4
  frames:
    _target_: neurotag.model.Frames
  vectors: null
  pretrained:
    _target_: neurotag.model.PretrainedVectors
    file: null
    tune: false
    scale: 1
    max_words: 400000
    alone: 0.5
  pieces:
    _target_: neurotag.model.PieceVectors
    name: null
    width: 128
    scale: 1
    alone: 0.7
  learned:
    _target_: neurotag.model.LearnedVectors
    scale: 0.5
    max_words: null
  transformer: null
  contextual:
    _target_: neurotag.model.Transformer
    name: null
    layers: null
    frozen: false
    lr: null
    window: 256
  dropout: 0
  name: linear_crf
learner:
  _target_: neurotag.training.modules.GradientModule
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
logger: null
callbacks:
  progress:
    _target_: neurotag.training.callbacks.ConsoleProgress
  pictures:
    _target_: neurotag.training.callbacks.TensorBoardPictures
