_target_: neurotag.model.CharCnn
embedding_width: 24
width: 128
window: 5
