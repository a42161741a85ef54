_target_: neurotag.model.losses.Margin
cost: 0
search: greedy
