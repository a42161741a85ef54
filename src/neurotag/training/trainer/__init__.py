"""Build Lightning's Trainer, and run it in one process or several."""
