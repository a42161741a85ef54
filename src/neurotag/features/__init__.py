"""All the work on strings: sentences in, batches of arrays out. Nothing here imports torch."""
