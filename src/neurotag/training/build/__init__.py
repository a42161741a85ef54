"""Turn the settings and the data of a run into its tasks, its network and its Trainer."""
