defaults:
  - neurotag_train_schema  # the types, from config/schema.py
  - _self_
  - _reading
  - _llm
  - trainer: default
  - optimizer: adamw
  - loss: likelihood
  - decoder: viterbi
  - logger: tensorboard
  - callbacks: default
  - model/char: cnn
  - model/encoder: bilstm
  - model/head: crf
  - model/features: standard
  - model: bilstm_crf
  - data: null
  - experiment: null
  - hparams_search: null
  - override hydra/hydra_logging: none
  - override hydra/job_logging: none

output_dir: null  # the run's folder; null: a new one under runs/
seed: 1  # decides the first weights, the batches, dropout and what is held out
folds: null  # also cross-validate on data.train, in this many parts
resume: false  # whether to carry on the run in output_dir
overwrite: false  # whether to replace the run in output_dir
init_from: null  # a checkpoint to fine-tune
keep_old_types: false  # whether init_from fills in its types of span that the new data leaves out
# Whose tags for data.unlabelled are learned from too: a run, a tagger on the Hub, llm:MODEL, or a
# list. A bare encoder, hf:OWNER/NAME, is first trained on data.train.
teacher: null
abbreviations: []  # whose stops end no sentence of raw text, as in [Gebr.,Dott.]; the model keeps them
trust_code: false  # whether init_from, or the run to resume, may name classes of your own

model:
  # How dense and sparse scores are joined: their sum, learned as one, or their mean, each
  # learned on its own. The neural presets take the mean.
  pool: sum
tasks:
  weights: null  # of each task's loss, in the order of data.label; null: 1 for each
  # A CRF's cost grows with the square of its tags. With more plain tags than this, the default
  # head gives way to a classifier of each token. null never does.
  most_chain_tags: 100
student:  # a model that learns from another's tags for data.unlabelled
  # With no teacher, a first model teaches a second, and the better on dev is kept. false stops
  # after the first.
  self_training: true
  tokens: 300000  # the most text that is tagged; what is most like data.train comes first
  updates: 1500  # in place of schedule.updates, unless data.train alone would get more
  teacher_precision: fastest  # of a teacher's transformer; or float32, bfloat16 or int8
data:
  unlabelled: null  # text to learn from without tags: anything that can be read
  holdout: 0.1  # the share of train that stands in for a missing dev
  # If that share is too small to choose an epoch on, the model learns from all of train, and dev's
  # scores come from at most this many folds. null: the share is always held out.
  holdout_folds: null
  # Whether the data also teaches how to divide raw text into sentences, tokens and words. false:
  # the built-in rules do that.
  learn_segmentation: true
  # Processes that prepare batches. The result does not depend on their number. null: one, if a
  # core is spare.
  workers: null

# Hydra's own settings, which only --multirun reads.
hydra:
  output_subdir: null  # a run's config.yaml holds its settings
  sweep:
    dir: ""  # empty: output_dir, or a new folder under runs/
    subdir: ""  # empty: the job's number and the settings that vary
