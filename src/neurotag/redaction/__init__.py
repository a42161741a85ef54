"""Redact and restore files. Nothing here may put any of their text into a log or an error."""
