_target_: neurotag.model.SoftmaxHead
