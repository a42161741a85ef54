"""Teachers, the text that they tag, and their labels. Nothing here starts a run."""
