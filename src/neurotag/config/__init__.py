"""Settings: their types, and how Hydra composes them."""
