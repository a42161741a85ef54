# @package _global_
learner:
  _target_: neurotag.training.modules.CountingModule
model:
  dropout: 0
  emissions:
    _target_: neurotag.model.WordEmissions
    word_smoothing: 0.5
    ending_smoothing: 5
