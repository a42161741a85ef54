# @package _global_
# Parts that any gradient-trained model has when the data or the user supplies their input.
model:
  frames:
    _target_: neurotag.model.Frames
  vectors: null  # a file of pretrained word vectors
  pretrained:
    _target_: neurotag.model.PretrainedVectors
    file: ${model.vectors}
    tune: false  # whether the training words' vectors are learned further
    scale: 1  # the root mean square that the vectors are brought to
    max_words: 400000  # caps the checkpoint's size; the training data's words are always kept
  learned:  # from data.unlabelled
    _target_: neurotag.model.LearnedVectors
    scale: 0.5  # the root mean square of the vectors from data.unlabelled
  transformer: null  # a Hub id or a folder
  contextual:
    _target_: neurotag.model.Transformer
    name: ${model.transformer}
    frozen: false  # whether the transformer stays as it is
    lr: 1.0e-4  # its own learning rate
    window: 256  # word pieces; never more than the model allows
