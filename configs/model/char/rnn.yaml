_target_: neurotag.model.CharRnn
embedding_width: 32
width: 96  # both directions together
