"""The oracle: its features, model families, training and scores."""
