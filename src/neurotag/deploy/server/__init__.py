"""The HTTP server of `neurotag serve`. It needs the `serve` extra."""
