_target_: neurotag.model.CrfHead
