"""Work out from the training data what a model is to predict, and what it reads."""
