"""Heads turn a task's scores into a distribution over tag sequences."""
