# @package _global_
# The default model, which also reads the lower layers of the transformer that model.transformer
# names. Those never change, so each sentence is encoded once.
defaults:
  - _neural
  - _self_

model:
  name: frozen_transformer
  recase: 0.1  # the transformer knows words in any case, so a few copies are enough
  contextual:
    _target_: neurotag.model.FrozenTransformer
    scale: 0.3  # the standard deviation that each dimension is brought to
    precision: fastest  # of its states; or float32, bfloat16 or int8
    frozen: true  # model=transformer_crf is the one to fine-tune
schedule:  # pretrained states are learned from in few updates
  most_epochs: 10
  least_batches: 30
data:
  holdout_folds: 5
