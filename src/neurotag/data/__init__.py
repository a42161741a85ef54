"""Files to sentences, and sentences to batches."""
