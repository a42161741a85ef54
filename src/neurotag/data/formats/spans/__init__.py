"""Formats that mark spans by offsets or brackets, and not by a tag for each token."""
