"""Feature templates, and the rows of a weight table that they select."""
