"""What a run inherits from an earlier one, and the checks of its settings."""
