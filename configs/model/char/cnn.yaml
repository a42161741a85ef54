_target_: neurotag.model.CharCnn
embedding_width: 24  # of each character
width: 128  # of each word
window: 5  # how many characters a filter sees
