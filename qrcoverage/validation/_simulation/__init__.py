"""Trials: the model that they draw from, the workers that run them, and the checkpoints that keep them."""
