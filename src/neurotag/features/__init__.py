"""All the work on strings: sentences in, batches of NumPy arrays out. Nothing here imports torch."""
