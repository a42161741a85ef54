"""What is checked of the sentences that any reader gives."""
