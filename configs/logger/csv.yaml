# Writes csv/version_0/metrics.csv in the run's folder. Each resumption starts a new version.
_target_: pytorch_lightning.loggers.CSVLogger
save_dir: null  # null: the run's folder
name: csv
