"""The featurizer of each embedder and of the HMMs' emissions."""
