"""Learning from text with no tags: by self-training, or from a teacher."""
