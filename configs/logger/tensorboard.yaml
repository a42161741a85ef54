# Writes to tensorboard/ in the run's folder. Any Lightning logger can be named in its place.
_target_: neurotag.training.loggers.TensorBoardLogger
save_dir: null  # null: the run's folder
