# @package _global_
learner:
  _target_: neurotag.training.modules.GradientModule

trainer:
  max_epochs: null  # null: as the schedule says
  batch_tokens: null  # null: as the schedule says
  patience: null  # epochs with no better dev score before stopping; null: half the run, at least 5
  gradient_clip_val: 5
  balance: true  # with span tags, tune O's score and the encoder's vote on dev
  threads: null  # torch's; null: as suits the model and the machine
  # These go to Lightning's Trainer; `neurotag train --cfg` lists the others that can be set.
  accelerator: auto  # CUDA if there is one, or else the CPU
  devices: 1
  num_nodes: 1
  precision: 32-true
  accumulate_grad_batches: 1

schedule:
  shape: linear  # warm up, then fall to 0; or constant; or inverse: 1 / (1 + decay * epoch)
  warmup: 0.05
  decay: 0
  updates: 3500  # target number of optimiser steps; least_epochs and most_epochs bound it
  least_epochs: 3
  most_epochs: 25
  least_batches: 100  # target number of batches in an epoch, so a small corpus gets small ones
  largest_batch: 800  # the most tokens in a batch
