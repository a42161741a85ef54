_target_: neurotag.model.BiLstm
hidden: 96  # the output is twice as wide
layers: 1  # each reads in both directions
dropout: 0.25  # between layers
