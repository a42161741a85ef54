"""Ways of training that take more than one `fit`. Each starts its other runs with `Run.child`."""
