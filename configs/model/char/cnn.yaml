_target_: neurotag.model.CharCnn
embedding_width: 32
width: 96
window: 3
