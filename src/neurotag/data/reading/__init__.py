"""From the name of an input to its checked documents and sentences."""
