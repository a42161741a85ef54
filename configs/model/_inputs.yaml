# @package _global_
# Parts that any gradient-trained model has when the data or the user supplies their input.
model:
  # With span tags, the share of the training sentences that are also learned in lower case or in
  # capitals. null: 0.4, unless a truecaser restores case in their place. 0: neither.
  recase: null
  frames:
    _target_: neurotag.model.Frames
  vectors: null  # a file of word vectors, or a transformer: hf:OWNER/NAME, or a folder
  pretrained:  # from a file
    _target_: neurotag.model.PretrainedVectors
    file: ${model.vectors}
    tune: false  # whether the training words' vectors are learned further
    scale: 1  # the root mean square that the vectors are brought to
    max_words: 400000  # caps the checkpoint's size; the training data's words are always kept
    alone: 0.5  # the share of words that training shows with only these vectors and their shape
  pieces:  # from a transformer's table of pieces
    _target_: neurotag.model.PieceVectors
    name: ${model.vectors}
    width: 128  # how many principal components of the table are kept
    scale: 1  # the root mean square that the pieces' vectors are brought to
    alone: 0.7  # the share of words that training shows with only these vectors and their shape
  learned:  # from data.unlabelled
    _target_: neurotag.model.LearnedVectors
    scale: 0.5  # the root mean square of the vectors from data.unlabelled
    max_words: null  # keeps only the commonest so many; null keeps all, unless there is a teacher
  transformer: null  # hf:OWNER/NAME, or a folder that Transformers saved
  contextual:
    _target_: neurotag.model.Transformer
    name: ${model.transformer}
    layers: null  # how many of its lowest layers are used; null: all, or 3/4 in frozen_transformer
    frozen: false  # whether the transformer stays as it is
    lr: null  # its own learning rate; null: as suits its size
    window: 256  # word pieces; never more than the model allows
