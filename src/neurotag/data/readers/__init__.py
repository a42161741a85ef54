"""A source and a plan go in, and documents or sentences come out. No reader guesses."""
