"""Fitted models and how they predict. They are plain arrays and need no learning library."""
