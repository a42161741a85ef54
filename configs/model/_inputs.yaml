# @package _global_
# Parts that any gradient-trained model has when the data or the user supplies their input.
model:
  frames:
    _target_: neurotag.model.Frames
  vectors: null
  pretrained:
    _target_: neurotag.model.PretrainedVectors
    file: ${model.vectors}
    tune: false
    scale: 1  # the root mean square that the vectors are brought to
    max_words: 400000  # caps the checkpoint's size; the training data's words are always kept
  learned:  # from data.unlabelled
    _target_: neurotag.model.LearnedVectors
    scale: 0.5
  transformer: null
  contextual:
    _target_: neurotag.model.Transformer
    name: ${model.transformer}
    frozen: false
    lr: 1.0e-4
    window: 256  # word pieces; never more than the model allows
