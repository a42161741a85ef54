# @package _global_
# Optuna looks for the default model's best dev score. It needs the `optuna` extra.
defaults:
  - override /hydra/sweeper: optuna

hydra:
  mode: MULTIRUN
  sweeper:
    direction: maximize
    n_trials: 30
    n_jobs: 1  # trials handed to the launcher at once
    sampler:
      seed: 1
    params:
      optimizer.lr: tag(log, interval(0.002, 0.02))
      optimizer.weight_decay: tag(log, interval(0.01, 0.3))
      model.dropout: interval(0.1, 0.6)
      model.features.dropout: interval(0.0, 0.4)
      model.word.hide: tag(log, interval(0.5, 10.0))
      model.encoder.hidden: choice(64, 96, 128, 192)
