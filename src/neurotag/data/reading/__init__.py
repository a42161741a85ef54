"""From the name of an input to its checked sentences. The formats are in data/formats."""
