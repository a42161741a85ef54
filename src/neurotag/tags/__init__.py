"""Span schemes, and the states that a model tells apart."""
