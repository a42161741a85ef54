"""The checkpoint file, what it says of a model, finding one by name, and migration."""
