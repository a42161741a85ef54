_target_: neurotag.model.NoEncoder
