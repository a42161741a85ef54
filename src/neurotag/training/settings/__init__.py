"""Resolve the settings of a run, and check them."""
