_target_: neurotag.model.losses.Likelihood
