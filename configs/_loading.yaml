# @package _global_
checkpoint: null  # a run's folder, a checkpoint or an exported model
device: cpu  # or cuda
precision: null  # of a transformer: float32, bfloat16, int8 or fastest. null: as it was trained
threads: null  # null: as suits the model and the machine
abbreviations: []  # whose stops end no sentence of raw text, besides the model's own
trust_code: false  # whether the checkpoint may name classes of your own, which are then imported
