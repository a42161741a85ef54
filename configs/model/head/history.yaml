_target_: neurotag.model.HistoryHead
hidden: 64
