"""Tagging with a trained model. Nothing here imports Lightning."""
