_target_: neurotag.model.BigramHead
smoothing: 1
