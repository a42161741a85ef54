"""Embedders give each token a vector, from its word or from what comes with it."""
