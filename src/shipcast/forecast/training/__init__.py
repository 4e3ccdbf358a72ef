"""Prepares the history, tunes hyperparameters and fits an oracle."""
