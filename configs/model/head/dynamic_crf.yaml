_target_: neurotag.model.DynamicCrfHead
rank: 8
