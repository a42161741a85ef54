"""Training. Only this package imports Lightning."""
