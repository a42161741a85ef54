_target_: neurotag.model.MemmHead
