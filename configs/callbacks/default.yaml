# Add any Lightning callback with +callbacks.NAME._target_=CLASS; null removes one. Dev tuning,
# early stopping and the two checkpoints are always there, and are set under `trainer`.
progress:
  _target_: neurotag.training.callbacks.ConsoleProgress
pictures:
  _target_: neurotag.training.callbacks.TensorBoardPictures
