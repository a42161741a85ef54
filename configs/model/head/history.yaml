_target_: neurotag.model.AutoregressiveHead
hidden: 64
