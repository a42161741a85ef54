output_dir: hmm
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
    _target_: neurotag.model.BigramHead
    smoothing: 1
  features: null
  dropout: 0
  emissions:
    _target_: neurotag.model.WordEmissions
    word_smoothing: 0.5
    ending_smoothing: 5
  name: hmm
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
  _target_: neurotag.training.counting.CountingLearner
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
  lr: 0.007
  weight_decay: 0.1
  fused: true
loss:
  _target_: neurotag.model.losses.Likelihood
decoder:
  name: viterbi
