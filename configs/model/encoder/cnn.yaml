_target_: neurotag.model.Cnn
hidden: 64  # the output is twice as wide
layers: 3
dropout: 0.25  # between layers
window: 3
