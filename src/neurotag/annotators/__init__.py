"""What is no network and yet finds spans."""
