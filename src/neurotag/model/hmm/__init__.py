"""Hidden Markov models, whose tables are counted and not learned by gradient."""
