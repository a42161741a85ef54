"""The kinds of task, as far as they need no torch. model/heads/ has the modules that learn them."""
