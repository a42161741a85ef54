"""One thin file for each command. Each has a `main(settings)`."""
