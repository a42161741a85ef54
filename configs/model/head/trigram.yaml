_target_: neurotag.model.TrigramHead
smoothing: 3
