_target_: neurotag.model.losses.Margin
cost: 1
search: viterbi
